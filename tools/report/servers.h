// The servers of a volume that is on etcd.
#pragma once

#include "proto/meta.pb.h"
#include "tools/report/json_value.h"

namespace evenfs::tools {

Json ServerArray(const pb::GetStatusResponse& status);
// Empty for a single server.
std::string ServersText(const pb::GetStatusResponse& status);

}  // namespace evenfs::tools
