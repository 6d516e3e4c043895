// Formats the results of maintenance jobs.
#pragma once

#include <string>

#include "proto/maintenance.pb.h"
#include "tools/report/json.h"

namespace evenfs::tools {

// These two describe a job that has finished.
std::string JobText(const pb::JobProgress& progress);
std::string JobJson(const pb::JobProgress& progress);
// Returns the fields that a job already has while it runs.
Json JobObject(const pb::JobProgress& progress);

}  // namespace evenfs::tools
