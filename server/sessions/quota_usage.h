#pragma once

#include "common/base/ids.h"
#include "proto/mount.pb.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {

// Tells a mount how much of its quotas is used, and which of its own batches that figure includes.
absl::Status GetQuota(const Reader& reader, Scope scope, const pb::GetQuotaRequest& request,
                      pb::GetQuotaResponse& response);

}  // namespace evenfs::server
