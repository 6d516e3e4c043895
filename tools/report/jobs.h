// What came of upkeep.
#pragma once

#include <string>

#include "proto/upkeep.pb.h"
#include "tools/report/json.h"

namespace evenfs::tools {

// For a job that has finished.
std::string JobText(const pb::JobProgress& progress);
std::string JobJson(const pb::JobProgress& progress);
// The fields that one has while it runs.
Json JobObject(const pb::JobProgress& progress);

}  // namespace evenfs::tools
