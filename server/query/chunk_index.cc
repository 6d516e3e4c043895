#include "server/query/chunk_index.h"

#include <algorithm>

#include "common/chunk/fingerprint.h"
#include "common/stripe/read/chunk_reader.h"
#include "server/query/stripes.h"
#include "server/store/keys.h"

namespace evenfs::server {

absl::StatusOr<std::optional<ChunkIndex::Match>> ChunkIndex::Find(const Fingerprint& fingerprint) {
  ASSIGN_OR_RETURN(const std::optional<ChunkId> chunk, records_.IdOf(fingerprint));
  if (!chunk) return std::nullopt;
  ASSIGN_OR_RETURN(const ChunkRecord* record, records_.Require(*chunk));
  const pb::ChunkLocation& location = record->location;

  const StripeId id{location.stripe()};
  if (!holders_.contains(id)) {
    ASSIGN_OR_RETURN(const auto stored, reader_.Require<pb::StripeRecord>(keys::Stripe(id)));
    holders_[id] = {stored.stripe(), IsReadable(stored.stripe()) && BadShards(stored) == 0};
  }
  const auto& [stripe, readable] = holders_.at(id);
  RETURN_IF_ERROR(ValidateLocation(location, stripe));
  return Match{*chunk, location.length(), location.stored_length(),
               NodeId{stripe.shards(static_cast<int>(location.shard())).node()}, readable};
}

bool ChunkIndex::IsReadable(const pb::Stripe& stripe) const {
  const auto is_up = [&](const pb::Shard& shard) { return up_.contains(NodeId{shard.node()}); };
  return std::ranges::count_if(stripe.shards(), is_up) >= stripe.data_shards();
}

absl::StatusOr<FoundChunks> FindChunks(const Reader& reader, const NodeSet& up,
                                       const pb::FindChunksRequest& request,
                                       pb::FindChunksResponse& response) {
  const std::string_view all = request.fingerprints();
  if (all.size() % Fingerprint::kSize != 0) {
    return absl::InvalidArgumentError("a fingerprint is cut short");
  }
  ChunkIndex index(reader, up);
  FoundChunks found;
  for (size_t i = 0; i < all.size() / Fingerprint::kSize; ++i) {
    ASSIGN_OR_RETURN(const auto match, index.Find(Fingerprint::At(all, i)));
    if (!match) found.unknown.push_back(response.nodes_size());
    const bool usable = match && match->readable;
    if (usable) found.usable.push_back(match->id);
    response.add_nodes(usable ? Raw(match->node) : 0);
    response.add_stored_lengths(usable ? match->stored_length : 0);
  }
  return found;
}

}  // namespace evenfs::server
