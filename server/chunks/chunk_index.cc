#include "server/chunks/chunk_index.h"

#include <algorithm>

#include "common/chunk/fingerprint.h"
#include "common/chunk/run_length.h"
#include "common/stripe/stored_chunk.h"
#include "server/nodes/pool_records.h"
#include "server/store/schema/keys.h"
#include "server/store/schema/stripes.h"

namespace evenfs::server {
namespace {

// Returns whether all the hint's chunks are readable. Adds them to `found`, up to the first that
// is not.
absl::StatusOr<bool> UseHint(ChunkIndex& index, const pb::ChunkHint& hint, size_t& allowance,
                             FoundChunks& found) {
  ASSIGN_OR_RETURN(const auto fingerprints, index.Expand(hint, allowance));
  if (!fingerprints) return false;
  std::vector<ChunkIndex::Lookup> lookups;
  for (const Fingerprint& fingerprint : *fingerprints)
    lookups.push_back({fingerprint, BindingOf(hint)});
  ASSIGN_OR_RETURN(const auto matches, index.Find(lookups));
  for (const std::optional<ChunkIndex::Match>& match : matches) {
    if (!match || !match->readable) return false;
    found.AddUsable(*match);
  }
  return true;
}

}  // namespace

absl::StatusOr<std::vector<std::optional<ChunkIndex::Match>>> ChunkIndex::Find(
    std::span<const Lookup> lookups) {
  if (pools_.empty()) {
    ASSIGN_OR_RETURN(const PoolRecords all, ReadPools(reader_));
    for (const auto& [id, pool] : all) pools_.push_back(id);
  }
  std::vector<std::optional<Match>> matches(lookups.size());
  for (const PoolId pool : pools_) {
    std::vector<size_t> open;
    std::vector<Fingerprint> wanted;
    for (size_t i = 0; i < lookups.size(); ++i) {
      if ((matches[i] && matches[i]->readable) || lookups[i].pool.value_or(pool) != pool) continue;
      open.push_back(i);
      wanted.push_back(lookups[i].fingerprint);
    }
    ASSIGN_OR_RETURN(const auto found, FindIn(pool, wanted));
    for (size_t i = 0; i < open.size(); ++i) {
      if (found[i] && (found[i]->readable || lookups[open[i]].offered_in.value_or(pool) == pool))
        matches[open[i]] = found[i];
    }
  }
  return matches;
}

absl::StatusOr<std::optional<std::vector<Fingerprint>>> ChunkIndex::Expand(
    const pb::ChunkHint& hint, size_t& allowance) {
  ASSIGN_OR_RETURN(const std::vector<ChunkId> ids, DecodeIdRuns(hint.chunks(), allowance));
  allowance -= ids.size();
  std::vector<Fingerprint> fingerprints;
  std::string joined;
  for (const ChunkId id : ids) {
    ASSIGN_OR_RETURN(const ChunkRecord* chunk, records_.Find(id));
    if (chunk == nullptr || chunk->scope != scope_) return std::nullopt;
    joined += fingerprints.emplace_back(chunk->fingerprint).bytes();
  }
  if (Fingerprint::Of(joined).bytes() != hint.digest()) return std::nullopt;
  return fingerprints;
}

absl::StatusOr<std::vector<std::optional<ChunkIndex::Match>>> ChunkIndex::FindIn(
    PoolId pool, std::span<const Fingerprint> wanted) {
  // Few enough that their blocks are still cached when Describe needs them.
  constexpr size_t kAtOnce = 8192;
  std::vector<std::optional<Match>> matches;
  for (size_t begin = 0; begin < wanted.size(); begin += kAtOnce) {
    ASSIGN_OR_RETURN(
        const auto ids,
        records_.IdsOf(scope_, pool,
                       wanted.subspan(begin, std::min(kAtOnce, wanted.size() - begin))));
    for (const std::optional<ChunkId> id : ids) {
      matches.emplace_back();
      if (!id) continue;
      ASSIGN_OR_RETURN(matches.back(), Describe(*id));
      if (matches.back()->readable || scope_ == Scope{}) continue;
      // IdsOf may have found this chunk among its neighbours, without using the index. In a
      // confined scope an unreadable chunk may have been replaced under a new id, which only the
      // index has.
      ASSIGN_OR_RETURN(const auto latest,
                       records_.IdsOf(scope_, pool, wanted.subspan(matches.size() - 1, 1)));
      ASSIGN_OR_RETURN(matches.back(), Describe(latest[0].value_or(*id)));
    }
  }
  return matches;
}

absl::StatusOr<ChunkIndex::Match> ChunkIndex::DescribeFrame(ChunkId id, const ChunkRecord& chunk) {
  const pb::ChunkLocation& at = chunk.location;
  const StripeId holder{at.stripe()};
  if (!holders_.contains(holder)) {
    ASSIGN_OR_RETURN(const auto stored, reader_.Require<pb::StripeRecord>(keys::Stripe(holder)));
    holders_[holder] = {stored.stripe(), IsSound(stored)};
  }
  const auto& [stripe, readable] = holders_.at(holder);
  RETURN_IF_ERROR(ValidateLocation(at, stripe));
  return Match{.id = id,
               .length = at.length(),
               .pool = chunk.pool,
               .readable = readable && !at.corrupt(),
               .base = ChunkId{at.base()},
               .node = NodeId{stripe.shards(static_cast<int>(at.shard())).node()},
               .frame = {at.stripe(), at.shard(), at.offset()},
               .frame_bytes = at.stored_length()};
}

absl::StatusOr<ChunkIndex::Match> ChunkIndex::Describe(ChunkId chunk) {
  ASSIGN_OR_RETURN(const ChunkRecord* record, records_.Require(chunk));
  ASSIGN_OR_RETURN(Match match, DescribeFrame(chunk, *record));
  if (match.base == ChunkId{}) return match;
  // The base of a delta that nothing refers to may have been collected.
  ASSIGN_OR_RETURN(record, records_.Find(match.base));
  ASSIGN_OR_RETURN(const Match base,
                   record == nullptr ? Match() : DescribeFrame(match.base, *record));
  match.readable &= base.readable;
  match.node = base.node;
  match.frame = base.frame;
  match.frame_bytes = base.frame_bytes;
  return match;
}

absl::StatusOr<bool> ChunkIndex::CanBeBase(ChunkId chunk, PoolId pool) {
  ASSIGN_OR_RETURN(const ChunkRecord* record, records_.Find(chunk));
  if (record == nullptr || record->scope != scope_ || record->pool != pool ||
      IsDelta(record->location))
    return false;
  ASSIGN_OR_RETURN(const Match match, DescribeFrame(chunk, *record));
  return match.readable;
}

bool ChunkIndex::IsReadable(const pb::Stripe& stripe) const {
  const auto is_up = [&](const pb::Shard& shard) { return up_.contains(NodeId{shard.node()}); };
  return std::ranges::count_if(stripe.shards(), is_up) >= stripe.data_shards();
}

bool ChunkIndex::IsSound(const pb::StripeRecord& record) const {
  return IsReadable(record.stripe()) && BadShards(record) == 0;
}

void FoundChunks::AddUsable(const ChunkIndex::Match& match) {
  usable.push_back(match.id);
  if (match.base != ChunkId{}) usable.push_back(match.base);
}

absl::StatusOr<FoundChunks> FindChunks(const Reader& reader, Scope scope, const NodeSet& up,
                                       const pb::FindChunksRequest& request,
                                       pb::FindChunksResponse& response) {
  const std::string_view all = request.fingerprints();
  if (all.size() % Fingerprint::kSize != 0) {
    return absl::InvalidArgumentError("a fingerprint is cut short");
  }
  std::vector<ChunkIndex::Lookup> lookups(all.size() / Fingerprint::kSize);
  for (size_t i = 0; i < lookups.size(); ++i)
    lookups[i] = {Fingerprint::At(all, i), BindingOf(request)};
  ChunkIndex index(reader, scope, up);
  ASSIGN_OR_RETURN(const auto matches, index.Find(lookups));
  FoundChunks found;
  size_t allowance = kMaxHintedChunks;
  for (int i = 0; i < request.hints_size(); ++i) {
    ASSIGN_OR_RETURN(const bool usable, UseHint(index, request.hints(i), allowance, found));
    if (!usable) response.add_refused_hints(i);
  }
  std::vector<ChunkId> ids;
  absl::flat_hash_set<std::tuple<uint64_t, uint32_t, uint32_t>> frames;
  for (const std::optional<ChunkIndex::Match>& match : matches) {
    if (!match) found.unknown.push_back(response.nodes_size());
    const bool usable = match && match->readable;
    if (usable) {
      found.AddUsable(*match);
      ids.push_back(match->id);
    } else if (match) {
      response.set_ailing_pool(Raw(match->pool));
      response.add_unreadable(response.nodes_size());
    }
    response.add_nodes(usable ? Raw(match->node) : 0);
    response.add_stored_lengths(usable && frames.insert(match->frame).second ? match->frame_bytes
                                                                             : 0);
  }
  if (response.takes_deltas() && !found.unknown.empty())
    *response.mutable_chunk_ids() = EncodeIdRuns(ids);
  return found;
}

}  // namespace evenfs::server
