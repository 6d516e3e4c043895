// Flags that several verbs have.
#pragma once

#include <vector>

#include "client/mount_options.h"
#include "common/rpc/address.h"
#include "proto/records.pb.h"
#include "server/maintenance/options.h"
#include "server/service/volume_options.h"
#include "tools/cli/command.h"
#include "tools/flags/security_flags.h"

namespace evenfs::tools {

void AddVolumeFlags(const Command& command, server::VolumeFlags& flags);
void AddNoDeltasFlag(const Command& command, bool& flag);
void AddDiskTimeoutFlag(const Command& command, std::optional<std::string>& flag);
void AddMaintenanceFlags(const Command& command, server::MaintenanceFlags& flags);

struct NodeFlags {
  void AddTo(const Command& command);
  // A field whose flag was not given is left empty or 0.
  absl::StatusOr<pb::NodeDescription> Parse() const;

  std::optional<std::string> name;
  std::optional<std::string> capacity;
  std::optional<std::string> bandwidth;
  std::optional<std::string> domain;
  std::optional<std::string> pool;
};

struct MountFlags {
  void AddTo(const Command& command);

  std::vector<std::string> options;
  bool foreground = false;
};

// The paragraph of --help that lists the mount options.
extern const std::string_view kMountOptionsHelp;

}  // namespace evenfs::tools
