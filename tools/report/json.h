// Reports for programs. docs/commands.md lists the fields, which are never removed.
#pragma once

#include <string>

#include "proto/meta.pb.h"

namespace evenfs::tools {

std::string StatusJson(const pb::GetStatusResponse& status);
std::string NodesJson(const pb::GetStatusResponse& status);
std::string CheckJson(const pb::CheckResponse& report);

}  // namespace evenfs::tools
