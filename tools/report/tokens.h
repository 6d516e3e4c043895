#pragma once

#include "proto/admin.pb.h"
#include "tools/report/json.h"

namespace evenfs::tools {

Json TokenJson(const pb::TokenStatus& token);
std::string TokensText(const pb::ListTokensResponse& list);

}  // namespace evenfs::tools
