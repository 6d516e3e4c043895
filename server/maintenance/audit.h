// Asks nodes whether they still have their shards.
#pragma once

#include <span>
#include <vector>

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

}  // namespace evenfs::server
