#pragma once

#include <utility>

#include "absl/synchronization/mutex.h"

namespace evenfs {

// Cuts short the pause of a thread that does something at intervals. Thread-safe.
class Wakeup {
 public:
  // Ends the pause that is going on, or else the next.
  void Signal() {
    const absl::MutexLock lock(&mutex_);
    signalled_ = true;
  }

  // Says whether it was cut short.
  bool Pause(absl::Duration duration) {
    const absl::MutexLock lock(&mutex_);
    mutex_.AwaitWithTimeout(absl::Condition(&signalled_), duration);
    return std::exchange(signalled_, false);
  }

 private:
  absl::Mutex mutex_;
  bool signalled_ ABSL_GUARDED_BY(mutex_) = false;
};

}  // namespace evenfs
