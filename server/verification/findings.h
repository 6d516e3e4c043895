// Acts on what `evenfs verify` has found.
#pragma once

#include <functional>

#include "common/base/ids.h"
#include "proto/verification.pb.h"
#include "server/store/transaction.h"

namespace evenfs::server {

absl::Status FindAffected(const Reader& reader, Scope scope, const pb::FindAffectedRequest& request,
                          const std::function<bool()>& cancelled,
                          pb::FindAffectedResponse& response);

// Repair then rebuilds a wrong shard. A chunk that parity cannot give back is marked as corrupt, so
// that reads of it fail and the next backup heals it. A chunk that has moved since is left alone.
absl::Status MarkDamage(Transaction& transaction, const pb::MarkDamageRequest& request);

// Stores the outcome as the last one of its path. Only those of the latest paths are kept.
absl::Status RecordVerification(Transaction& transaction, Scope scope,
                                const pb::EndVerificationRequest& request);
// Returns the outcomes, the latest first.
absl::StatusOr<std::vector<pb::Verification>> ReadVerifications(const Reader& reader);

}  // namespace evenfs::server
