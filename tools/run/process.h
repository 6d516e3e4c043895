// Prepares a command's process to run as a long-lived service.
#pragma once

#include "common/base/descriptor.h"
#include "common/io/disk.h"

namespace evenfs::tools {

// Blocks the stop signals, and raises the limits on descriptors, threads and memory. Fails if one
// of those limits cannot be made high enough. Must be called before any thread is started.
absl::Status PrepareToServe();

// Does nothing unless systemd started this process and is waiting for the notification.
void TellSystemdReady();

// Returns the directory for state when the user has named none. It survives a reboot.
absl::StatusOr<Path> DefaultStateRoot();

// A serving process that may go into the background once it is ready.
class Launch {
 public:
  // Unless `foreground` is set, this forks and returns only in the child. The parent exits with 0
  // once the child is ready, or with the child's status if the child exits first. Must be called
  // before any thread is started.
  static absl::StatusOr<Launch> Begin(bool foreground);

  // Reports that the process is ready. A background process also detaches from the terminal, and
  // logs to `log_file` from now on.
  absl::Status Ready(const Path& log_file);

 private:
  Descriptor to_parent_;
};

}  // namespace evenfs::tools
