#pragma once

#include "proto/admin.pb.h"

namespace evenfs::server {

// Derives the volume's health state, a summary and a remedy from the other fields of `status`.
pb::Health SummarizeHealth(const pb::GetStatusResponse& status);

}  // namespace evenfs::server
