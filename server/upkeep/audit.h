// Asking nodes whether they have their shards.
#pragma once

#include <span>
#include <vector>

#include "server/nodes/dispatcher.h"

namespace evenfs::server {

struct ShardVerdict {
  enum class State : uint8_t { kSound, kDamaged, kUnchecked };

  NodeId node{};
  State state = State::kSound;
  std::string reason;
};

// Records the damage, for repair to find. `deep` has the nodes read all of each shard, and only
// then is an earlier mark cleared. Shards that have been moved or dropped meanwhile get no verdict.
absl::StatusOr<std::vector<ShardVerdict>> Audit(Metadata& metadata, Dispatcher& dispatcher,
                                                std::span<const pb::StripeRecord> stripes,
                                                bool deep);

}  // namespace evenfs::server
