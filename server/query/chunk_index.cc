#include "server/query/chunk_index.h"

#include <algorithm>

#include "common/chunk/fingerprint.h"
#include "common/stripe/read/chunk_reader.h"
#include "server/query/stripes.h"
#include "server/store/keys.h"

namespace evenfs::server {

absl::StatusOr<std::vector<std::optional<ChunkIndex::Match>>> ChunkIndex::Find(
    std::span<const Fingerprint> wanted) {
  // So few that their blocks are still remembered when they are described.
  constexpr size_t kAtOnce = 8192;
  std::vector<std::optional<Match>> matches;
  for (size_t begin = 0; begin < wanted.size(); begin += kAtOnce) {
    ASSIGN_OR_RETURN(
        const auto ids,
        records_.IdsOf(scope_, wanted.subspan(begin, std::min(kAtOnce, wanted.size() - begin))));
    for (const std::optional<ChunkId> id : ids) {
      matches.emplace_back();
      if (!id) continue;
      ASSIGN_OR_RETURN(matches.back(), Describe(*id));
      if (matches.back()->readable || scope_ == Scope{}) continue;
      // A chunk that was found beside its neighbours may have a successor, which the index names.
      ASSIGN_OR_RETURN(const auto latest,
                       records_.IdsOf(scope_, wanted.subspan(matches.size() - 1, 1)));
      ASSIGN_OR_RETURN(matches.back(), Describe(latest[0].value_or(*id)));
    }
  }
  return matches;
}

absl::StatusOr<ChunkIndex::Match> ChunkIndex::Describe(ChunkId chunk) {
  ASSIGN_OR_RETURN(const ChunkRecord* record, records_.Require(chunk));
  const pb::ChunkLocation& location = record->location;

  const StripeId id{location.stripe()};
  if (!holders_.contains(id)) {
    ASSIGN_OR_RETURN(const auto stored, reader_.Require<pb::StripeRecord>(keys::Stripe(id)));
    holders_[id] = {stored.stripe(), IsReadable(stored.stripe()) && BadShards(stored) == 0};
  }
  const auto& [stripe, readable] = holders_.at(id);
  RETURN_IF_ERROR(ValidateLocation(location, stripe));
  return Match{chunk, location.length(), location.stored_length(),
               NodeId{stripe.shards(static_cast<int>(location.shard())).node()}, readable};
}

bool ChunkIndex::IsReadable(const pb::Stripe& stripe) const {
  const auto is_up = [&](const pb::Shard& shard) { return up_.contains(NodeId{shard.node()}); };
  return std::ranges::count_if(stripe.shards(), is_up) >= stripe.data_shards();
}

absl::StatusOr<FoundChunks> FindChunks(const Reader& reader, Scope scope, const NodeSet& up,
                                       const pb::FindChunksRequest& request,
                                       pb::FindChunksResponse& response) {
  const std::string_view all = request.fingerprints();
  if (all.size() % Fingerprint::kSize != 0) {
    return absl::InvalidArgumentError("a fingerprint is cut short");
  }
  std::vector<Fingerprint> wanted(all.size() / Fingerprint::kSize);
  for (size_t i = 0; i < wanted.size(); ++i) wanted[i] = Fingerprint::At(all, i);
  ASSIGN_OR_RETURN(const auto matches, ChunkIndex(reader, scope, up).Find(wanted));
  FoundChunks found;
  for (const std::optional<ChunkIndex::Match>& match : matches) {
    if (!match) found.unknown.push_back(response.nodes_size());
    const bool usable = match && match->readable;
    if (usable) found.usable.push_back(match->id);
    response.add_nodes(usable ? Raw(match->node) : 0);
    response.add_stored_lengths(usable ? match->stored_length : 0);
  }
  return found;
}

}  // namespace evenfs::server
