// Reports for programs. docs/commands.md lists the fields, which are never removed.
#pragma once

#include <string>

#include "proto/meta.pb.h"
#include "server/copy/recovered.h"

namespace evenfs::tools {

std::string StatusJson(const pb::GetStatusResponse& status);
std::string NodesJson(const pb::GetStatusResponse& status);
std::string CheckJson(const pb::CheckResponse& report);
std::string JobJson(const pb::JobProgress& progress);
std::string RecoveryJson(const server::Recovered& recovered);

}  // namespace evenfs::tools
