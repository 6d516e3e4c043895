#pragma once

#include "common/base/deadline.h"

namespace evenfs::server {

// A lock that is granted in the order in which it was asked for. Thread-safe.
class FairLock {
 public:
  void Take() {
    const absl::MutexLock lock(&mutex_);
    const uint64_t mine = asked_++;
    Await(mutex_, [&]() ABSL_SHARED_LOCKS_REQUIRED(mutex_) { return ended_ == mine; });
  }

  void End() {
    const absl::MutexLock lock(&mutex_);
    ++ended_;
  }

 private:
  absl::Mutex mutex_;
  uint64_t asked_ ABSL_GUARDED_BY(mutex_) = 0;
  uint64_t ended_ ABSL_GUARDED_BY(mutex_) = 0;
};

}  // namespace evenfs::server
