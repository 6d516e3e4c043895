// What the `quota` verbs have in common.
#pragma once

#include "proto/rules.pb.h"
#include "tools/flags/admin_flags.h"

namespace evenfs::tools {

absl::StatusOr<ExitCode> ShowQuotas(const AdminFlags& admin);
absl::StatusOr<ExitCode> SetQuota(AdminFlags admin, const std::string& path,
                                  pb::SetQuotaRequest request);

}  // namespace evenfs::tools
