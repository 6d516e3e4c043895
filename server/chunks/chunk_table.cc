#include "server/chunks/chunk_table.h"

#include "common/chunk/fingerprint.h"
#include "common/crypto/chunk_cipher.h"
#include "common/stripe/stored_chunk.h"
#include "server/nodes/pool_records.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {

ChunkTable::ChunkTable(Transaction& transaction)
    : transaction_(transaction),
      stripes_(transaction),
      index_(transaction, [this](ChunkId id) -> absl::StatusOr<Fingerprint> {
        ASSIGN_OR_RETURN(const ChunkRecord* chunk, Find(id));
        if (chunk != nullptr) return chunk->fingerprint;
        return Error(Code::kDataLoss, "chunk {} is in the index, and is missing", Raw(id));
      }) {}

absl::StatusOr<bool> ChunkTable::HasFeature(std::string_view feature) {
  if (!features_) {
    ASSIGN_OR_RETURN(const auto volume, transaction_.Require<pb::Volume>(keys::kVolume));
    features_.emplace(volume.features());
  }
  return features_->Has(feature);
}

void ChunkTable::MarkIncomplete(StripeId stripe) {
  if (const auto list = new_stripes_.find(stripe); list != new_stripes_.end())
    list->second.set_incomplete(true);
}

absl::Status ChunkTable::AddStripe(const pb::Stripe& stripe) {
  if (stripe.has_backup())
    return absl::InvalidArgumentError("a stripe of chunks has a metadata backup link");
  new_stripes_.try_emplace(StripeId{stripe.id()});
  RETURN_IF_ERROR(stripes_.Add(stripe));
  return NoteNewStripe(transaction_, stripe);
}

absl::StatusOr<const ChunkRecord*> ChunkTable::Find(ChunkId id) {
  const auto changed = changed_blocks_.find(BlockOf(id));
  if (changed == changed_blocks_.end()) return stored_.Find(id);
  const std::optional<ChunkRecord>& chunk = changed->second[SlotOf(id)];
  return chunk ? &*chunk : nullptr;
}

absl::StatusOr<const ChunkRecord*> ChunkTable::FindIn(StripeId stripe, ChunkId id) {
  ASSIGN_OR_RETURN(const ChunkRecord* chunk, Find(id));
  return chunk != nullptr && chunk->location.stripe() == Raw(stripe) ? chunk : nullptr;
}

absl::Status ChunkTable::Replace(ChunkId id, std::optional<ChunkRecord> chunk) {
  if (!changed_blocks_.contains(BlockOf(id))) {
    ASSIGN_OR_RETURN(const ChunkBlock* block, stored_.Block(BlockOf(id)));
    changed_blocks_.try_emplace(BlockOf(id), *block);
    if (IsEmpty(*block)) changed_counts_.try_emplace(BlockOf(id));
  }
  changed_blocks_.at(BlockOf(id))[SlotOf(id)] = std::move(chunk);
  return absl::OkStatus();
}

absl::StatusOr<PoolBinding> ChunkTable::PoolStoredIn(const pb::CommitRequest::Chunk& offer) {
  const StripeId id{offer.location().stripe()};
  if (!new_stripes_.contains(id)) return std::nullopt;
  ASSIGN_OR_RETURN(const pb::StripeRecord* record, stripes_.Find(id));
  const PoolId pool{record->stripe().pool()};
  if (BindingOf(offer).value_or(pool) == pool) return pool;
  return absl::InvalidArgumentError("a chunk lies outside the pool that it is bound to");
}

absl::StatusOr<bool> ChunkTable::HasAcceptableForm(Scope scope,
                                                   const pb::CommitRequest::Chunk& offer,
                                                   const std::optional<ChunkIndex::Match>& match,
                                                   ChunkIndex& index) {
  const pb::ChunkLocation& at = offer.location();
  if (IsLone(at) && at.frame_salt() == 0) return true;
  ASSIGN_OR_RETURN(const bool has_feature,
                   HasFeature(IsDelta(at) ? kDeltasFeature : kFramesFeature));
  if (!has_feature)
    return absl::InvalidArgumentError("a chunk needs a feature that the volume lacks");
  if (match && match->readable) return true;
  if (match && scope == Scope{}) return !IsDelta(at) && !IsEncrypted(at);
  if (!IsDelta(at)) return true;
  ASSIGN_OR_RETURN(const PoolBinding pool, PoolStoredIn(offer));
  return index.CanBeBase(ChunkId{at.base()}, pool.value_or(PoolId{}));
}

absl::StatusOr<std::optional<ChunkTable::Chunk>> ChunkTable::Resolve(
    Scope scope, const pb::CommitRequest::Chunk& offer,
    const std::optional<ChunkIndex::Match>& match, bool may_heal) {
  const StripeId offered_in{offer.location().stripe()};
  if (match && match->readable) {
    if (offer.has_location()) unused_copies_.emplace(offered_in, match->id);
    return Chunk{match->id, match->length};
  }
  if (!offer.has_location()) return std::nullopt;

  const Fingerprint fingerprint = Fingerprint::At(offer.fingerprint(), 0);
  ASSIGN_OR_RETURN(const PoolBinding stored_in, PoolStoredIn(offer));
  const PoolId pool = stored_in.value_or(PoolId{});
  const auto [located, is_first] =
      located_.try_emplace(keys::Fingerprint(scope, pool, fingerprint.bytes()));
  if (!is_first) {
    unused_copies_.emplace(offered_in, located->second.id);
    return located->second;
  }
  pb::VolumeCounters& counters = transaction_.counters();
  const bool heals = match && may_heal;
  const ChunkId id = heals ? match->id : ChunkId{counters.next_chunk()};
  if (!heals) {
    counters.set_next_chunk(Raw(id) + 1);
    counters.set_chunks(counters.chunks() + 1);
  } else if (match->length != offer.location().length()) {
    return absl::InvalidArgumentError("chunks of one fingerprint differ in length");
  }
  ChunkRecord chunk{fingerprint, offer.location(), scope, pool};
  ASSIGN_OR_RETURN(const bool has_deltas, HasFeature(kDeltasFeature));
  ASSIGN_OR_RETURN(const bool has_short_index, HasFeature(kShortIndexFeature));
  if (heals) {
    ASSIGN_OR_RETURN(const ChunkRecord* old, Find(id));
    chunk.sketch = old->sketch;
  } else {
    if (has_deltas && !IsDelta(chunk.location)) chunk.sketch = Sketch{offer.sketch()};
    RETURN_IF_ERROR(index_.AddFingerprint(id, chunk, has_short_index));
    index_.AddSketch(id, chunk);
  }
  RETURN_IF_ERROR(Locate(id, std::move(chunk)));
  return located->second = Chunk{id, offer.location().length()};
}

absl::StatusOr<bool> ChunkTable::Move(ChunkId id, StripeId from, const pb::ChunkLocation& to) {
  ASSIGN_OR_RETURN(const ChunkRecord* chunk, FindIn(from, id));
  if (chunk == nullptr) {
    unused_copies_.emplace(StripeId{to.stripe()}, id);
    return false;
  }
  if (to.length() != chunk->location.length() ||
      (IsDelta(to) && to.base() != chunk->location.base()))
    return absl::InternalError("a chunk has changed in being moved");
  RETURN_IF_ERROR(Locate(id, {chunk->fingerprint, to, chunk->scope, chunk->pool, chunk->sketch}));
  transaction_.counters().set_relocations(transaction_.counters().relocations() + 1);
  return true;
}

absl::Status ChunkTable::MarkCorrupt(ChunkId id, StripeId stripe) {
  ASSIGN_OR_RETURN(const ChunkRecord* chunk, FindIn(stripe, id));
  if (chunk == nullptr) return absl::OkStatus();
  ChunkRecord marked = *chunk;
  ASSIGN_OR_RETURN(const bool has_marks, HasFeature(kCorruptMarksFeature));
  if (has_marks) {
    marked.location.set_corrupt(true);
  } else {
    // The first release does not know the mark, and refuses a chunk only if its CRC is wrong.
    marked.location.set_crc32c(~marked.location.crc32c());
  }
  transaction_.counters().set_relocations(transaction_.counters().relocations() + 1);
  return Replace(id, std::move(marked));
}

absl::StatusOr<bool> ChunkTable::DropIfDead(StripeId stripe,
                                            const std::function<bool(ChunkId)>& is_pinned) {
  ASSIGN_OR_RETURN(const pb::StripeRecord* record, stripes_.Find(stripe));
  if (record == nullptr || record->live_bytes() > 0) return record == nullptr;
  ASSIGN_OR_RETURN(const auto listed,
                   transaction_.Require<pb::StripeChunks>(keys::StripeChunks(stripe)));
  std::vector<std::pair<ChunkId, ChunkRecord>> dead;
  for (const uint64_t number : listed.chunks()) {
    const ChunkId id{number};
    ASSIGN_OR_RETURN(const ChunkRecord* chunk, FindIn(stripe, id));
    if (chunk == nullptr) continue;
    dead.emplace_back(id, *chunk);
    ASSIGN_OR_RETURN(const ChunkUses uses, stored_.Uses(id));
    if (uses.any() || is_pinned(id)) return false;
  }
  for (const auto& [id, chunk] : dead) {
    RETURN_IF_ERROR(index_.RemoveFingerprint(id, chunk));
    RETURN_IF_ERROR(index_.RemoveSketch(id, chunk));
    RETURN_IF_ERROR(Replace(id, std::nullopt));
  }
  transaction_.counters().set_chunks(transaction_.counters().chunks() - dead.size());
  transaction_.Delete(keys::StripeChunks(stripe));
  RETURN_IF_ERROR(stripes_.Drop(stripe));
  return true;
}

absl::Status ChunkTable::Locate(ChunkId id, ChunkRecord chunk) {
  const auto stripe = new_stripes_.find(StripeId{chunk.location.stripe()});
  if (stripe == new_stripes_.end()) {
    return absl::InvalidArgumentError("a new chunk lies in no stripe of its commit");
  }
  if (chunk.location.corrupt())
    return absl::InvalidArgumentError("a new chunk is marked as corrupt");
  ASSIGN_OR_RETURN(const pb::StripeRecord* added, stripes_.Find(stripe->first));
  RETURN_IF_ERROR(ValidateLocation(chunk.location, added->stripe()));
  if (added->stripe().scope() != Raw(chunk.scope) || added->stripe().pool() != Raw(chunk.pool))
    return absl::InvalidArgumentError("a chunk lies in a stripe of another scope or pool");
  stripe->second.add_chunks(Raw(id));
  ASSIGN_OR_RETURN(const ChunkUses uses, stored_.Uses(id));
  RETURN_IF_ERROR(Count(id, uses, -1));
  RETURN_IF_ERROR(Replace(id, std::move(chunk)));
  return Count(id, uses, 1);
}

absl::Status ChunkTable::Count(ChunkId id, ChunkUses uses, int64_t sign) {
  if (!uses.any()) return absl::OkStatus();
  ASSIGN_OR_RETURN(const ChunkRecord* chunk, Find(id));
  if (chunk == nullptr) return Error(Code::kDataLoss, "chunk {} is used, and is missing", Raw(id));
  const pb::ChunkLocation& location = chunk->location;
  if (IsDelta(location)) {
    if (uses.deltas > 0) return Error(Code::kDataLoss, "chunk {} is a delta and a base", Raw(id));
    delta_changes_[ChunkId{location.base()}] += sign;
  }
  return stripes_.AddLiveBytes(StripeId{location.stripe()},
                               CountChunk(location, uses, sign, transaction_.counters()));
}

absl::Status ChunkTable::ChangeUses(ChunkId id, uint64_t ChunkUses::* count, int64_t change) {
  if (change == 0) return absl::OkStatus();
  if (!changed_counts_.contains(BlockOf(id))) {
    ASSIGN_OR_RETURN(const ChunkReferenceCounts* counts, stored_.CountsOfBlock(BlockOf(id)));
    changed_counts_.try_emplace(BlockOf(id), *counts);
  }
  ChunkUses& uses = changed_counts_.at(BlockOf(id))[SlotOf(id)];
  const ChunkUses before = uses;
  if (static_cast<int64_t>(before.*count) + change < 0) {
    return Error(Code::kDataLoss, "chunk {} has more references than it counts", Raw(id));
  }
  uses.*count += change;
  if (before.any() == uses.any() && (before.slices > 0) == (uses.slices > 0))
    return absl::OkStatus();
  RETURN_IF_ERROR(Count(id, before, -1));
  return Count(id, uses, 1);
}

absl::Status ChunkTable::Flush() {
  for (const auto& [stripe, id] : unused_copies_) {
    ASSIGN_OR_RETURN(const ChunkRecord* listed_already, FindIn(stripe, id));
    if (const auto list = new_stripes_.find(stripe);
        listed_already == nullptr && list != new_stripes_.end())
      list->second.add_chunks(Raw(id));
  }
  for (const auto& [id, change] : reference_changes_)
    RETURN_IF_ERROR(ChangeUses(id, &ChunkUses::slices, change));
  // A base is never a delta, so this changes no further counts.
  for (const auto& [id, change] : std::exchange(delta_changes_, {}))
    RETURN_IF_ERROR(ChangeUses(id, &ChunkUses::deltas, change));
  for (const auto& [number, counts] : changed_counts_)
    transaction_.Put(keys::ChunkReferenceCounts(number), EncodeReferenceCounts(counts));
  for (const auto& [number, block] : changed_blocks_) {
    if (IsEmpty(block)) {
      transaction_.Delete(keys::ChunkBlock(number));
      transaction_.Delete(keys::ChunkReferenceCounts(number));
    } else {
      transaction_.Put(keys::ChunkBlock(number), EncodeBlock(block));
    }
  }
  for (const auto& [stripe, listed] : new_stripes_)
    transaction_.Put(keys::StripeChunks(stripe), listed);
  stripes_.Flush();
  return absl::OkStatus();
}

}  // namespace evenfs::server
