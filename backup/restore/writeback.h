#pragma once

#include <atomic>

#include "common/base/descriptor.h"
#include "common/base/thread_pool.h"

namespace evenfs::backup {

// Has a file system write out what has been restored so far, while the restore goes on. The kernel
// would leave all of it for the last sync, during which nothing else is done. Not thread-safe.
class BackgroundWriteback {
 public:
  // `written` is how many bytes the restore has written in all.
  void StartIfDue(const Descriptor& directory, uint64_t written);

 private:
  uint64_t started_at_ = 0;
  std::atomic<bool> running_ = false;
  ThreadPool thread_{"writeback", 1};
};

}  // namespace evenfs::backup
