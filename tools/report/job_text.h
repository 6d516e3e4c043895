// What came of upkeep, for people.
#pragma once

#include <string>

#include "proto/upkeep.pb.h"
#include "server/copy/recovered.h"

namespace evenfs::tools {

// For a job that has finished.
std::string JobText(const pb::JobProgress& progress);
std::string HealthText(const pb::Health& health);
std::string RecoveryText(const server::Recovered& recovered, const std::string& directory);

}  // namespace evenfs::tools
