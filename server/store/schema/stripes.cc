#include "server/store/schema/stripes.h"

#include <algorithm>

#include "server/chunks/chunk_records.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {

uint64_t ShardBytes(const pb::Stripe& stripe) {
  uint64_t bytes = 0;
  for (const pb::Shard& shard : stripe.shards()) bytes += shard.length();
  return bytes;
}

std::optional<int> ShardOn(const pb::Stripe& stripe, NodeId node) {
  for (int index = 0; index < stripe.shards_size(); ++index) {
    if (stripe.shards(index).node() == Raw(node)) return index;
  }
  return std::nullopt;
}

absl::Status ForEachStripe(
    const Reader& reader, StripeId from,
    const std::function<absl::StatusOr<bool>(const pb::StripeRecord&)>& visit) {
  return reader.ForEach<pb::StripeRecord>(keys::kAllStripes, keys::Stripe(from), visit);
}

absl::StatusOr<std::vector<HeldChunk>> ChunksOf(const Reader& reader, StripeId stripe) {
  ASSIGN_OR_RETURN(auto listed, reader.Require<pb::StripeChunks>(keys::StripeChunks(stripe)));
  std::ranges::sort(*listed.mutable_chunks());
  ChunkRecords records(reader);
  std::vector<HeldChunk> chunks;
  for (const uint64_t id : listed.chunks()) {
    ASSIGN_OR_RETURN(const ChunkRecord* chunk, records.Find(ChunkId{id}));
    if (chunk == nullptr || chunk->location.stripe() != Raw(stripe)) continue;
    chunks.push_back({ChunkId{id}, *chunk});
    ASSIGN_OR_RETURN(chunks.back().references, records.References(ChunkId{id}));
  }
  return chunks;
}

}  // namespace evenfs::server
