// What `evenfs fsck` prints.
#pragma once

#include <string>

#include "proto/admin.pb.h"

namespace evenfs::tools {

std::string CheckText(const pb::CheckResponse& report);
std::string CheckJson(const pb::CheckResponse& report);

}  // namespace evenfs::tools
