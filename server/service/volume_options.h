// The options that a volume is made with, as people type and read them.
#pragma once

#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "proto/records.pb.h"

namespace evenfs::server {

// What was given on the command line.
struct VolumeFlags {
  std::optional<std::string> code;
  std::optional<std::string> chunking;
  std::optional<std::string> compression;
  std::optional<std::string> placement;
};

// The defaults, with the flags that were given in their place. Fails with InvalidArgument.
absl::StatusOr<pb::VolumeOptions> ParseVolumeFlags(const VolumeFlags& flags);

// All four flags, in the spelling that would give these options.
VolumeFlags FormatVolumeOptions(const pb::VolumeOptions& options);

// Fails if a flag that was given contradicts the stored options.
absl::Status CheckVolumeFlags(const VolumeFlags& flags, const pb::VolumeOptions& stored);

}  // namespace evenfs::server
