// Flags that several verbs have.
#pragma once

#include <vector>

#include "common/rpc/address.h"
#include "fuse/mount_options.h"
#include "proto/meta.pb.h"
#include "server/volume_options.h"
#include "tools/cli/command.h"

namespace evenfs::tools {

void AddVolumeFlags(const Command& command, server::VolumeFlags& flags);

// How connections are protected.
struct SecurityFlags {
  void AddTo(const Command& command);

  // These refuse TCP without --insecure.
  absl::StatusOr<rpc::Address> ParseAddress(const std::string& text) const;
  absl::StatusOr<std::vector<rpc::Address>> ParseAddresses(const std::string& text) const;

  bool insecure = false;
};

struct MountFlags {
  void AddTo(const Command& command);

  std::vector<std::string> options;
  bool foreground = false;
};

// For --help.
extern const std::string_view kMountOptionsHelp;

// How a verb that asks about a volume finds it, and answers.
struct AdminFlags {
  void AddTo(const Command& command);

  absl::StatusOr<pb::GetStatusResponse> GetStatus(bool with_mounts) const;
  absl::StatusOr<pb::CheckResponse> Check(bool deep) const;

  std::optional<std::string> path;
  std::optional<std::string> server;
  SecurityFlags security;
  bool json = false;
};

// For --help.
extern const std::string_view kFindingHelp;

}  // namespace evenfs::tools
