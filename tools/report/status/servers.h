// The servers of a volume that is on etcd.
#pragma once

#include "proto/admin.pb.h"
#include "tools/report/json.h"

namespace evenfs::tools {

Json ServerArray(const pb::GetStatusResponse& status);
// Empty for a single server.
std::string ServersText(const pb::GetStatusResponse& status);

}  // namespace evenfs::tools
