// Reads quotas. Mounts enforce them, not the server, because a refused commit would block the
// mount's journal.
#pragma once

#include "common/base/ids.h"
#include "proto/rules.pb.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {

// Returns the quota root and all that enclose it, innermost first. The result is empty if the quota
// root no longer exists.
absl::StatusOr<std::vector<pb::QuotaRoot>> EnclosingQuotaRoots(const Reader& reader,
                                                               InodeId quota_root);

absl::Status ListQuotas(const Reader& reader, pb::ListQuotasResponse& response);

// Fails if a directory is bound to the pool. The error names that directory.
absl::Status CheckPoolUnbound(const Reader& reader, const pb::Pool& pool);

}  // namespace evenfs::server
