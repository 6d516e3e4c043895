#include "tools/verbs/backup/stop_watchdog.h"

#include <cstdlib>
#include <iostream>

#include "common/base/deadline.h"
#include "common/process/signals.h"
#include "tools/cli/command.h"

namespace evenfs::tools {

StopWatchdog::StopWatchdog() {
  static constexpr absl::Duration kGrace = absl::Seconds(5);
  BlockStopSignals();
  thread_ = std::jthread([this] {
    while (!IsStopPending()) {
      if (finished_.WaitForNotificationWithTimeout(Deadline::kPollInterval)) return;
    }
    if (finished_.WaitForNotificationWithTimeout(kGrace)) return;
    std::cerr << "evenfs: interrupted, while a file system or the volume did not answer\n";
    std::_Exit(static_cast<int>(ExitCode::kFailed));
  });
}

}  // namespace evenfs::tools
