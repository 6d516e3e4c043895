#pragma once

#include <optional>

#include "absl/synchronization/mutex.h"
#include "absl/time/time.h"
#include "common/base/clock.h"

namespace evenfs {

// The current date lies between `earliest` and `latest`. The two are equal unless the wall clock
// has stepped recently.
struct DateRange {
  absl::Time earliest;
  absl::Time latest;
  absl::Time wall;  // What the wall clock shows. It equals either `earliest` or `latest`.
};

// Gives the date for decisions that a wrong clock must not trigger, such as the expiry of a lock or
// a certificate. When the wall clock steps, either the old or the new date may be the true one.
// This clock therefore doubts the step: it reports both dates for twelve hours, and only then
// trusts the new one. Thread-safe.
class CautiousClock {
 public:
  static constexpr absl::Duration kDoubtPeriod = absl::Hours(12);

  // The state that a later process needs in order to continue from this one.
  struct Memory {
    absl::Time trusted;
    // If the wall clock is in doubt, the date that it showed when the doubt began.
    std::optional<absl::Time> doubted;
  };

  // Trusts the date that the wall clock shows now. Tests pass their own readings of both clocks.
  explicit CautiousClock(absl::Time wall = WallNow(), absl::Time monotonic = MonotonicNow())
      : trusted_offset_(wall - monotonic) {}
  // Continues from an earlier process. A downtime of over ten minutes cannot be distinguished from
  // a step of the clock, and is doubted like one.
  explicit CautiousClock(const Memory& earlier, absl::Time wall = WallNow(),
                         absl::Time monotonic = MonotonicNow());

  DateRange Read(absl::Time wall = WallNow(), absl::Time monotonic = MonotonicNow());
  Memory Remember(absl::Time wall = WallNow(), absl::Time monotonic = MonotonicNow());

 private:
  struct Doubt {
    absl::Duration offset;
    absl::Time monotonic_start;
    absl::Time wall_start;
  };

  // Starts or ends a doubt as the two readings require, and returns the trusted date.
  absl::Time Observe(absl::Time wall, absl::Time monotonic) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  absl::Mutex mutex_;
  // An offset is the wall clock's reading minus the monotonic clock's.
  absl::Duration trusted_offset_ ABSL_GUARDED_BY(mutex_);
  std::optional<Doubt> doubt_ ABSL_GUARDED_BY(mutex_);
};

// Reads a process-wide CautiousClock, which starts by trusting the date of the first call.
DateRange CautiousNow();

}  // namespace evenfs
