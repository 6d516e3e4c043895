// Formats a status for people. The text may change from release to release, unlike the JSON.
#pragma once

#include <string>

#include "proto/admin.pb.h"

namespace evenfs::tools {

std::string StatusText(const pb::GetStatusResponse& status);
std::string NodesText(const pb::GetStatusResponse& status);
std::string HealthText(const pb::Health& health);

}  // namespace evenfs::tools
