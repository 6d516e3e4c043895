#pragma once

#include "proto/admin.pb.h"
#include "tools/report/json.h"

namespace evenfs::tools {

// The code that the default pool has now, which may not be that of the volume's options.
std::string DefaultCodeOf(const pb::GetStatusResponse& status);
// Returns a phrase for each pool that could have a better code.
std::vector<std::string> SuggestionsOf(const pb::GetStatusResponse& status);

Json PoolArray(const pb::GetStatusResponse& status);
std::string PoolsText(const pb::GetStatusResponse& status);

}  // namespace evenfs::tools
