#pragma once

#include <utility>

#include "absl/synchronization/mutex.h"

namespace evenfs {

// Lets other threads wake a thread that sleeps between periodic runs. Thread-safe.
class Wakeup {
 public:
  // Ends the current Pause or, if there is none, the next one.
  void Signal() {
    const absl::MutexLock lock(&mutex_);
    signalled_ = true;
  }

  // Sleeps for up to `duration`. Returns true if Signal ended the sleep.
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
