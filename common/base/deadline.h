#pragma once

#include <functional>

#include "absl/status/status.h"
#include "absl/synchronization/mutex.h"
#include "common/base/clock.h"

namespace evenfs {

// Holds a caller's timeout, and a callback that returns true once the caller has cancelled. Every
// wait takes a Deadline.
class Deadline {
 public:
  // How often a wait calls `cancelled`.
  static constexpr absl::Duration kPollInterval = absl::Milliseconds(50);

  explicit Deadline(absl::Duration timeout, std::function<bool()> cancelled = nullptr)
      : timeout_(timeout), end_(MonotonicNow() + timeout), cancelled_(std::move(cancelled)) {}

  // Returns the time of expiry, on the monotonic clock.
  absl::Time end() const { return end_; }
  absl::Duration timeout() const { return timeout_; }
  bool Cancelled() const { return cancelled_ && cancelled_(); }

  // Returns a deadline with the same callback and timeout, counted from now.
  Deadline Renewed() const { return Deadline(timeout_, cancelled_); }

  // Fails with Cancelled if the caller has cancelled, or DeadlineExceeded if the time is up.
  absl::Status Check() const;

  // Waits until `ready`, which is evaluated under `mutex`, returns true. Gives up if Check fails.
  template <typename Ready>
  absl::Status Await(absl::Mutex& mutex, const Ready& ready) const
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex) {
    while (!mutex.AwaitWithTimeout(absl::Condition(&ready), kPollInterval)) {
      if (absl::Status status = Check(); !status.ok()) return status;
    }
    return absl::OkStatus();
  }

  // Sleeps for `duration`, as before a retry. Returns early with the error if Check fails.
  absl::Status Pause(absl::Duration duration) const;

 private:
  absl::Duration timeout_;
  absl::Time end_;
  std::function<bool()> cancelled_;
};

// Waits, with no timeout, until another thread of this process makes `ready` return true.
template <typename Ready>
void Await(absl::Mutex& mutex, const Ready& ready) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex) {
  mutex.Await(absl::Condition(&ready));
}

}  // namespace evenfs
