// Shows the off-site copies that a volume holds, and when it was last verified.
#pragma once

#include "absl/time/time.h"
#include "proto/admin.pb.h"
#include "tools/report/json.h"

namespace evenfs::tools {

Json CopyArray(const pb::GetStatusResponse& status);
// Returns the directory, the source, how far behind it is, and its state.
std::vector<std::string> CopyCells(const pb::ReplicationStatus& copy);
std::string CopiesText(const pb::GetStatusResponse& status);

Json VerificationArray(const pb::GetStatusResponse& status);
// Describes the latest run.
std::string LastVerificationText(const pb::GetStatusResponse& status, absl::Time now);

}  // namespace evenfs::tools
