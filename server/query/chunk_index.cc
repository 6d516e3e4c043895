#include "server/query/chunk_index.h"

#include <algorithm>

#include "common/chunk/fingerprint.h"
#include "common/stripe/read/chunk_reader.h"
#include "server/query/stripes.h"
#include "server/store/keys.h"

namespace evenfs::server {

absl::StatusOr<std::optional<ChunkIndex::Match>> ChunkIndex::Find(std::string_view fingerprint) {
  ASSIGN_OR_RETURN(const std::optional<ChunkId> chunk, records_.Find(fingerprint));
  if (!chunk) return std::nullopt;
  ASSIGN_OR_RETURN(const pb::ChunkRecord* record, records_.Require(*chunk));
  Match match{.id = *chunk, .record = *record};
  const pb::ChunkLocation& location = match.record.location();

  const StripeId id{location.stripe()};
  if (!stripes_.contains(id)) {
    ASSIGN_OR_RETURN(stripes_[id], reader_.Require<pb::StripeRecord>(keys::Stripe(id)));
  }
  const pb::Stripe& stripe = stripes_.at(id).stripe();
  RETURN_IF_ERROR(ValidateLocation(location, stripe));
  match.node = NodeId{stripe.shards(static_cast<int>(location.shard())).node()};
  match.readable = IsReadable(stripe) && BadShards(stripes_.at(id)) == 0;
  return match;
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
  for (size_t at = 0; at < all.size(); at += Fingerprint::kSize) {
    ASSIGN_OR_RETURN(const auto match, index.Find(all.substr(at, Fingerprint::kSize)));
    if (!match) found.unknown.push_back(response.nodes_size());
    const bool usable = match && match->readable;
    if (usable) found.usable.push_back(match->id);
    response.add_nodes(usable ? Raw(match->node) : 0);
    response.add_stored_lengths(usable ? match->record.location().stored_length() : 0);
  }
  return found;
}

}  // namespace evenfs::server
