// What a command does to its own process before it settles down to serve.
#pragma once

#include "common/base/descriptor.h"
#include "common/io/disk.h"

namespace evenfs::tools {

// Blocks the stop signals, and raises the limits on descriptors, threads and memory. Fails if one
// of those cannot be enough. Must come before any thread.
absl::Status PrepareToServe();

// Does nothing unless systemd has started this process, and waits to hear.
void TellSystemdReady();

// Where state goes that was given no directory: somewhere that outlives a reboot.
absl::StatusOr<Path> DefaultStateRoot();

// A serving process that may go into the background once it is ready.
class Launch {
 public:
  // In the background case this returns only in a child. The parent exits with 0 once the child is
  // ready, or else with the child's status. Must come before any thread.
  static absl::StatusOr<Launch> Begin(bool foreground);

  // In the background, leaves the terminal and logs to `log_file` from now on.
  absl::Status Ready(const Path& log_file);

 private:
  Descriptor to_parent_;
};

}  // namespace evenfs::tools
