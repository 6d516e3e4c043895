// Lists what is wrong with a volume, with a summary and a remedy for each problem.
#pragma once

#include <string>
#include <vector>

#include "proto/admin.pb.h"

namespace evenfs::server {

// A metadata backup that lags by more than this is a problem. Users are promised one minute.
inline constexpr uint64_t kMaxBackupLagSeconds = 60;

// Returns the host and directory, such as "backup1:/srv/b", so that an operator can find the drive.
std::string DriveOf(const pb::NodeRecord& node);

// Lists the nodes that are down, full or unreachable, or have damaged shards. Only the first few
// are named.
std::vector<pb::Problem> ListNodeProblems(const pb::GetStatusResponse& status);

// Lists the problems of the store, the metadata backup and the servers, and reports stripes that
// lie in too few failure domains.
std::vector<pb::Problem> ListOtherProblems(const pb::GetStatusResponse& status);

}  // namespace evenfs::server
