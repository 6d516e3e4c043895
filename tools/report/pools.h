#pragma once

#include "proto/meta.pb.h"
#include "tools/report/json_value.h"

namespace evenfs::tools {

Json PoolArray(const pb::GetStatusResponse& status);
std::string PoolsText(const pb::GetStatusResponse& status);

}  // namespace evenfs::tools
