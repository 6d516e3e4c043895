#pragma once

#include "proto/admin.pb.h"
#include "tools/report/json.h"

namespace evenfs::tools {

Json PoolArray(const pb::GetStatusResponse& status);
std::string PoolsText(const pb::GetStatusResponse& status);

}  // namespace evenfs::tools
