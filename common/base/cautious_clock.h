#pragma once

#include <optional>

#include "absl/synchronization/mutex.h"
#include "absl/time/time.h"
#include "common/base/clock.h"

namespace evenfs {

// The present date lies between these. They are equal unless the wall clock is in doubt.
struct DateRange {
  absl::Time earliest;
  absl::Time latest;
  absl::Time wall;  // The one of them that the wall clock shows.
};

// Tells the date for decisions that a wrong clock must not bring about, such as the end of a lock
// or of a certificate. When the wall clock steps, either the old or the new date may be the true
// one. So this keeps both for twelve hours, and only then goes by the new one. Thread-safe.
class CautiousClock {
 public:
  static constexpr absl::Duration kDoubtPeriod = absl::Hours(12);

  // What a later process needs in order to go on from this one.
  struct Memory {
    absl::Time trusted;
    // What the wall clock showed when it came into doubt, if it still is.
    std::optional<absl::Time> doubted;
  };

  // Tests give both clocks' readings.
  explicit CautiousClock(absl::Time wall = WallNow(), absl::Time monotonic = MonotonicNow())
      : trusted_offset_(wall - monotonic) {}
  // A pause of more than some minutes cannot be told from a step, and is doubted like one.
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

  // Returns the date that is trusted.
  absl::Time Observe(absl::Time wall, absl::Time monotonic) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  absl::Mutex mutex_;
  // An offset is the wall clock less the monotonic one.
  absl::Duration trusted_offset_ ABSL_GUARDED_BY(mutex_);
  std::optional<Doubt> doubt_ ABSL_GUARDED_BY(mutex_);
};

// By a clock that trusts the date at which it was first read in this process.
DateRange CautiousNow();

}  // namespace evenfs
