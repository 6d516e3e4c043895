#pragma once

#include <sys/types.h>

#include "absl/container/flat_hash_map.h"
#include "absl/synchronization/mutex.h"
#include "common/base/clock.h"

namespace evenfs::fuse {

// The threads for which the kernel is finding the path of a directory in a snapshot, after opening
// it by its file handle. The kernel asks for the parent of the snapshot directory, and then lists
// the root on the same thread to learn that directory's name. That one listing must show the
// snapshot directory, which all others hide. Thread-safe.
class Reconnections {
 public:
  void Begin(pid_t thread) {
    const absl::MutexLock lock(&mutex_);
    begun_[thread] = MonotonicNow();
  }
  // Returns true if the thread has just begun one. An older one was abandoned.
  bool End(pid_t thread) {
    const absl::MutexLock lock(&mutex_);
    const auto found = begun_.extract(thread);
    return found && MonotonicNow() - found.mapped() < absl::Seconds(5);
  }

 private:
  absl::Mutex mutex_;
  absl::flat_hash_map<pid_t, absl::Time> begun_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::fuse
