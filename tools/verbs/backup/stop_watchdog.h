#pragma once

#include <thread>

#include "absl/synchronization/notification.h"

namespace evenfs::tools {

// Blocks the stop signals, so that a command can notice one and stop cleanly. If the command has
// not ended a few seconds after one, as when it is stuck in a file system that hangs, this ends the
// process. Use it only in a command that may be killed at any moment, and before any other thread
// starts.
class StopWatchdog {
 public:
  StopWatchdog();
  ~StopWatchdog() { finished_.Notify(); }

 private:
  absl::Notification finished_;
  std::jthread thread_;
};

}  // namespace evenfs::tools
