#pragma once

#include <fuse_lowlevel.h>

#include <atomic>

#include "absl/functional/function_ref.h"
#include "common/base/thread_pool.h"
#include "common/base/wakeup.h"

namespace evenfs::fuse {

// Receives the kernel's requests, and runs their operations on a pool of worker threads.
//
// Waking a thread costs more than most operations do. So only one worker at a time listens on
// /dev/fuse. It runs the request that it receives itself, and then listens again, polling briefly
// before it sleeps. A stream of quick requests is thus served by one thread with no wake-ups.
//
// While that worker runs an operation, nobody is listening. The thread that calls Run supervises
// this: it checks every millisecond, and starts another worker if nobody is listening and either a
// request is waiting or none has arrived since the last check. So a slow operation delays other
// requests only briefly. A worker that finishes and finds another one listening goes back to the
// pool.
class RequestLoop {
 public:
  // The worker threads inherit the calling thread's signal mask.
  explicit RequestLoop(fuse_session* session);

  // Serves requests until the session ends or `may_end`, which is polled, returns true. Operations
  // may still be running on return; the destructor waits for them.
  absl::Status Run(absl::FunctionRef<bool()> may_end);

 private:
  void StartWorker();
  void ServeWhileNeeded();
  // Waits for the next request. Returns false once the session has ended.
  bool Receive(fuse_buf& buffer);
  bool AwaitRequest(absl::Duration timeout) const;

  fuse_session* const session_;
  const absl::Duration spin_;
  std::atomic<bool> listening_ = false;
  std::atomic<size_t> active_workers_ = 0;
  std::atomic<uint64_t> received_ = 0;
  std::atomic<bool> supervisor_idle_ = false;
  std::atomic<int> error_number_ = 0;
  Wakeup supervisor_wakeup_;
  ThreadPool workers_;
};

}  // namespace evenfs::fuse
