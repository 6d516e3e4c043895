#pragma once

#include <cstdint>

#include "absl/synchronization/mutex.h"
#include "absl/time/time.h"
#include "common/base/clock.h"

namespace evenfs {

// Limits the bytes that this process has in flight in one direction, summed over all nodes. The
// window adapts to be large enough to fill the link, but small enough that pings and small calls
// never queue for long. It also enforces an optional bandwidth limit. Thread-safe.
class TransferWindow {
 public:
  using Clock = absl::Time (*)();

  // `queue_time` is how long bytes may queue for the link, on top of one round trip.
  explicit TransferWindow(absl::Duration queue_time, Clock clock = MonotonicNow)
      : queue_time_(queue_time), clock_(clock) {}

  // Sets the bandwidth limit. 0 means no limit.
  void SetLimit(uint64_t bytes_per_second);

  uint64_t size();
  uint64_t in_flight() const;
  // Returns true if the bandwidth limit allows another transfer to begin now.
  bool IsWithinLimit() const;
  // Returns true if `bytes` more fit in the window, and the bandwidth limit allows them now.
  bool HasRoom(uint64_t bytes);

  void Begin(uint64_t bytes);
  // Ends a transfer of `bytes` that began at `began`. Each Begin must be matched by one End.
  void End(uint64_t bytes, absl::Time began, bool delivered);
  // Counts bytes that bypass the window against the bandwidth limit. Returns how long the caller
  // should wait before it transfers them.
  absl::Duration Charge(uint64_t bytes);
  // Credits the bandwidth limit with bytes that were counted but did not cross the link after all.
  void Refund(uint64_t bytes);

  // Returns how many bytes the link carries in `time`, within the bandwidth limit. Without a limit,
  // returns UINT64_MAX until the link has been busy for long enough to be measured.
  uint64_t BytesIn(absl::Duration time) const;
  // Estimates how long the bytes in flight take to arrive. An unmeasured link is assumed to be
  // slow.
  absl::Duration DrainTime() const;

 private:
  static constexpr uint64_t kInitialBytes = 64 << 10;

  uint64_t SizeLocked() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  absl::Duration ChargeLocked(uint64_t bytes) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  const absl::Duration queue_time_;
  const Clock clock_;
  mutable absl::Mutex mutex_;
  uint64_t limit_ ABSL_GUARDED_BY(mutex_) = 0;
  absl::Time paid_until_ ABSL_GUARDED_BY(mutex_) = absl::InfinitePast();
  uint64_t size_ ABSL_GUARDED_BY(mutex_) = kInitialBytes;
  uint64_t in_flight_ ABSL_GUARDED_BY(mutex_) = 0;
  // True if the window has been at least half full since it was last empty.
  bool filled_ ABSL_GUARDED_BY(mutex_) = false;
  absl::Time last_event_ ABSL_GUARDED_BY(mutex_) = absl::InfinitePast();
  // The shortest round trip that has been observed.
  absl::Duration round_trip_ ABSL_GUARDED_BY(mutex_) = absl::InfiniteDuration();
  // Decaying sums of the bytes delivered and the time that they took. Their ratio is the link's
  // rate.
  double bytes_ ABSL_GUARDED_BY(mutex_) = 0;
  double seconds_ ABSL_GUARDED_BY(mutex_) = 0;
};

}  // namespace evenfs
