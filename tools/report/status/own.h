// Formats what `status` shows to a token that is not an admin's.
#pragma once

#include "proto/admin.pb.h"

namespace evenfs::tools {

std::string OwnStatusText(const pb::GetOwnStatusResponse& status);
std::string OwnStatusJson(const pb::GetOwnStatusResponse& status);

}  // namespace evenfs::tools
