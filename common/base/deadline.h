#pragma once

#include <functional>

#include "absl/status/status.h"
#include "absl/synchronization/mutex.h"
#include "common/base/clock.h"

namespace evenfs {

// How long a caller will wait, and how to tell that it has given up. Every wait takes one.
class Deadline {
 public:
  // How often a wait asks `cancelled`.
  static constexpr absl::Duration kPollInterval = absl::Milliseconds(50);

  explicit Deadline(absl::Duration timeout, std::function<bool()> cancelled = nullptr)
      : timeout_(timeout), end_(MonotonicNow() + timeout), cancelled_(std::move(cancelled)) {}

  // On the monotonic clock.
  absl::Time end() const { return end_; }
  bool Cancelled() const { return cancelled_ && cancelled_(); }

  // The same caller, with its time starting again.
  Deadline Renewed() const { return Deadline(timeout_, cancelled_); }

  // Fails with Cancelled or DeadlineExceeded once waiting should end.
  absl::Status Check() const;

  // Waits until `ready`, which is evaluated under `mutex`, returns true.
  template <typename Ready>
  absl::Status Await(absl::Mutex& mutex, const Ready& ready) const
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex) {
    while (!mutex.AwaitWithTimeout(absl::Condition(&ready), kPollInterval)) {
      if (absl::Status status = Check(); !status.ok()) return status;
    }
    return absl::OkStatus();
  }

  // Lets `duration` pass before a retry, unless waiting should end first.
  absl::Status Pause(absl::Duration duration) const;

 private:
  absl::Duration timeout_;
  absl::Time end_;
  std::function<bool()> cancelled_;
};

// Waits, without a bound, for another thread of this process.
template <typename Ready>
void Await(absl::Mutex& mutex, const Ready& ready) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex) {
  mutex.Await(absl::Condition(&ready));
}

}  // namespace evenfs
