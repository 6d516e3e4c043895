#pragma once

#include <fuse_lowlevel.h>

#include <atomic>

#include "absl/functional/function_ref.h"
#include "common/base/thread_pool.h"
#include "common/base/wakeup.h"

namespace evenfs::fuse {

// Takes the kernel's requests, and runs their operations.
//
// Waking a thread costs more than most operations do. So one thread at a time listens, serves what
// it hears, and polls for a moment before it sleeps. Another is called in only when requests are
// found waiting.
class RequestLoop {
 public:
  // Its threads block the signals that the caller blocks now.
  explicit RequestLoop(fuse_session* session);

  // Until the session has ended, or `may_end`, which is asked often, says so. Operations may go on
  // until the loop is destroyed.
  absl::Status Run(absl::FunctionRef<bool()> may_end);

 private:
  void CallInServer();
  void ServeWhileNeeded();
  // False once the session has ended.
  bool Receive(fuse_buf& buffer);
  bool AwaitRequest(absl::Duration timeout) const;

  fuse_session* const session_;
  const absl::Duration spin_;
  std::atomic<bool> listening_ = false;
  std::atomic<size_t> serving_ = 0;
  std::atomic<uint64_t> received_ = 0;
  std::atomic<bool> dozing_ = false;
  std::atomic<int> error_number_ = 0;
  Wakeup roused_;
  ThreadPool servers_;
};

}  // namespace evenfs::fuse
