#pragma once

#include "proto/admin.pb.h"

namespace evenfs::server {

// What the rest of a status means, and what to do about it.
pb::Health JudgeHealth(const pb::GetStatusResponse& status);

}  // namespace evenfs::server
