// Reports for people. They may change from release to release; the JSON does not.
#pragma once

#include <string>

#include "proto/meta.pb.h"

namespace evenfs::tools {

std::string StatusText(const pb::GetStatusResponse& status);
std::string NodesText(const pb::GetStatusResponse& status);
std::string CheckText(const pb::CheckResponse& report);

}  // namespace evenfs::tools
