// What is wrong with a volume, each thing in a sentence of its own, and with its remedy.
#pragma once

#include <string>
#include <vector>

#include "proto/admin.pb.h"

namespace evenfs::server {

// How far the metadata copy may be behind. The promise is a minute.
inline constexpr uint64_t kLongestCopyLagSeconds = 60;

// "backup1:/srv/b", by which an operator finds the right drive.
std::string DriveOf(const pb::NodeRecord& node);

// Of the nodes that are down, full or out of reach, or have damaged shards. It names the first few.
std::vector<pb::Problem> ListNodeProblems(const pb::GetStatusResponse& status);

// Of the metadata, its copy and its servers, and of how stripes lie in failure domains.
std::vector<pb::Problem> ListOtherProblems(const pb::GetStatusResponse& status);

}  // namespace evenfs::server
