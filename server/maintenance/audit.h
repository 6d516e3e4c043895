// Asks nodes whether they still have their shards.
#pragma once

#include <span>
#include <vector>

#include "server/maintenance/job.h"
#include "server/maintenance/suspect_stripes.h"
#include "server/nodes/dispatcher.h"

namespace evenfs::server {

struct ShardCheckResult {
  enum class State : uint8_t { kSound, kDamaged, kUnchecked };

  NodeId node{};
  State state = State::kSound;
  std::string reason;
};

// Checks the shards of `stripes`, and records any damage in the metadata for repair to find. With
// `deep` the nodes read each shard in full, and only then can an earlier damage mark be cleared.
// Shards that are moved or dropped during the check get no result.
absl::StatusOr<std::vector<ShardCheckResult>> Audit(Metadata& metadata, Dispatcher& dispatcher,
                                                    std::span<const pb::StripeRecord> stripes,
                                                    bool deep);

// Audits the stripes that readers have reported, and calls `visit`, if given, with each.
absl::Status AuditSuspects(Job& job, SuspectStripes& suspects,
                           const std::function<void(StripeId)>& visit = nullptr);

}  // namespace evenfs::server
