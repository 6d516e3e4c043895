#pragma once

#include <string>

#include "proto/meta.pb.h"
#include "tools/cli/command.h"

namespace evenfs::tools {

// What the nodes that are up and down mean for a volume's data.
struct Health {
  static Health Of(const pb::GetStatusResponse& status);

  ExitCode exit_code() const { return state == "healthy" ? ExitCode::kDone : ExitCode::kDegraded; }

  std::string state;  // "healthy", "incomplete", "degraded" or "unavailable".
  std::string summary;
  int nodes_down = 0;
  int nodes_to_spare = 0;  // How many more, whichever they are, can be lost without losing data.
  std::string warning;     // About nodes that share a disk. May be empty.
};

// How long the mount's oldest uncommitted change has waited.
uint64_t UncommittedSeconds(const pb::MountStatus& mount);

}  // namespace evenfs::tools
