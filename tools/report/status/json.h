// Formats a status for programs. docs/reference/commands.md lists the fields, which are never
// removed.
#pragma once

#include <string>

#include "proto/admin.pb.h"

namespace evenfs::tools {

std::string StatusJson(const pb::GetStatusResponse& status);
std::string NodesJson(const pb::GetStatusResponse& status);

}  // namespace evenfs::tools
