// The configuration that `evenfs client setup` writes on a machine that is backed up.
#pragma once

#include "absl/status/statusor.h"
#include "common/io/disk.h"
#include "tools/cli/outline.h"

namespace evenfs::tools {

// Returns backup.conf in /etc/evenfs, or in $EVENFS_CONFIG_DIR.
Path ClientConfigFile();

// Returns that file's server, token and key as flags, if the verb has no other way to find a
// volume. So `status`, `restore` and the like need no flags on a client.
absl::StatusOr<std::vector<std::string>> ClientDefaults(const Outline& verb,
                                                        std::span<const std::string> given);

}  // namespace evenfs::tools
