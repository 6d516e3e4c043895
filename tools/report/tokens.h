#pragma once

#include "proto/meta.pb.h"
#include "tools/report/json_value.h"

namespace evenfs::tools {

Json TokenJson(const pb::TokenStatus& token);
std::string TokensText(const pb::ListTokensResponse& list);

}  // namespace evenfs::tools
