// Reading quotas. The mounts keep to them, for a commit that was refused would block a journal.
#pragma once

#include "common/base/ids.h"
#include "proto/rules.pb.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {

// That realm, unless it is gone, and those around it.
absl::StatusOr<std::vector<pb::Realm>> RealmsAround(const Reader& reader, InodeId realm);

absl::Status GetQuota(const Reader& reader, Scope scope, const pb::GetQuotaRequest& request,
                      pb::GetQuotaResponse& response);
absl::Status ListQuotas(const Reader& reader, pb::ListQuotasResponse& response);

}  // namespace evenfs::server
