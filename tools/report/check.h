// Formats the output of `evenfs fsck`.
#pragma once

#include <string>

#include "proto/admin.pb.h"

namespace evenfs::tools {

std::string CheckText(const pb::CheckResponse& report);
std::string CheckJson(const pb::CheckResponse& report);

}  // namespace evenfs::tools
