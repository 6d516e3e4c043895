// Formats the list of servers of a volume that uses etcd.
#pragma once

#include "proto/admin.pb.h"
#include "tools/report/json.h"

namespace evenfs::tools {

Json ServerArray(const pb::GetStatusResponse& status);
// Returns an empty string if the volume has a single server.
std::string ServersText(const pb::GetStatusResponse& status);

}  // namespace evenfs::tools
