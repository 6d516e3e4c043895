// Helpers for reading stripe records.
#pragma once

#include <vector>

#include "common/base/ids.h"
#include "proto/records.pb.h"
#include "server/store/schema/chunk_block.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {

// A set of a stripe's shards is a mask of these bits.
constexpr uint64_t ShardBit(uint64_t index) { return uint64_t{1} << index; }

// The shards that are unusable even if their nodes are up.
inline uint64_t BadShards(const pb::StripeRecord& record) {
  return record.damaged_shards() | record.wrong_shards();
}

inline int ParityShards(const pb::Stripe& stripe) {
  return stripe.shards_size() - static_cast<int>(stripe.data_shards());
}

// The total size of the stripe's shards, including parity.
uint64_t ShardBytes(const pb::Stripe& stripe);

// The index of the node's shard, if it has one.
std::optional<int> ShardOn(const pb::Stripe& stripe, NodeId node);

// Visits the stripes in id order, starting at `from`, until `visit` returns false.
absl::Status ForEachStripe(
    const Reader& reader, StripeId from,
    const std::function<absl::StatusOr<bool>(const pb::StripeRecord&)>& visit);

}  // namespace evenfs::server
