#pragma once

#include "absl/time/time.h"
#include "proto/policies.pb.h"
#include "tools/report/json.h"

namespace evenfs::tools {

Json PolicyJson(const pb::PolicyStatus& status);
std::string PoliciesText(const pb::ListPoliciesResponse& list);

Json BackupArray(const pb::GetStatusResponse& status);
// Returns the cells of a row for the directory: its last backup, that one's size, what it added,
// and whether the next is overdue.
std::vector<std::string> BackupCells(const pb::BackupStatus& backup, absl::Time now);
// Returns an empty string if no directory has been backed up or has a policy.
std::string BackupsText(const pb::GetStatusResponse& status);

}  // namespace evenfs::tools
