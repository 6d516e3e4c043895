// Reading stripes, and what is in them.
#pragma once

#include <vector>

#include "common/base/ids.h"
#include "proto/records.pb.h"
#include "server/store/schema/chunk_block.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {

// Sets of a stripe's shards are masks of these.
constexpr uint64_t ShardBit(uint64_t index) { return uint64_t{1} << index; }

// Those that are of no use, whichever nodes are up.
inline uint64_t BadShards(const pb::StripeRecord& record) {
  return record.damaged_shards() | record.wrong_shards();
}

inline int ParityShards(const pb::Stripe& stripe) {
  return stripe.shards_size() - static_cast<int>(stripe.data_shards());
}

// With parity.
uint64_t ShardBytes(const pb::Stripe& stripe);

// The index of the node's shard, if it has one.
std::optional<int> ShardOn(const pb::Stripe& stripe, NodeId node);

// In id order, for as long as `visit` says so.
absl::Status ForEachStripe(
    const Reader& reader, StripeId from,
    const std::function<absl::StatusOr<bool>(const pb::StripeRecord&)>& visit);

struct HeldChunk {
  ChunkId id{};
  ChunkRecord record;
  uint64_t references = 0;
};

// The chunks that lie in the stripe now, referenced or not, in the order of their ids.
absl::StatusOr<std::vector<HeldChunk>> ChunksOf(const Reader& reader, StripeId stripe);

}  // namespace evenfs::server
