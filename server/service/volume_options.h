// The options that a volume is made with, as people type and read them.
#pragma once

#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "common/version/features.h"
#include "proto/records.pb.h"

namespace evenfs::server {

// What was given on the command line.
struct VolumeFlags {
  std::optional<std::string> code;
  std::optional<std::string> chunking;
  std::optional<std::string> compression;
  std::optional<std::string> placement;
  std::optional<std::string> features;
};

// Returns the options that the flags give, with defaults for the rest. Fails with InvalidArgument.
absl::StatusOr<pb::VolumeOptions> ParseVolumeFlags(const VolumeFlags& flags);

// Returns the features that a new volume requires. Fails with InvalidArgument.
absl::StatusOr<Features> ParseFeaturesFlag(const VolumeFlags& flags);
// Returns the flags that would give these options. The features are not among the options.
VolumeFlags FormatVolumeOptions(const pb::VolumeOptions& options);

// Fails if a flag that was given contradicts the stored options.
absl::Status CheckVolumeFlags(const VolumeFlags& flags, const pb::VolumeOptions& stored);

}  // namespace evenfs::server
