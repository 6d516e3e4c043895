#include "server/commit/chunk_table.h"

#include "common/chunk/fingerprint.h"
#include "common/stripe/read/chunk_reader.h"
#include "server/store/keys.h"

namespace evenfs::server {

absl::Status ChunkTable::AddStripe(const pb::Stripe& stripe) {
  if (stripe.has_copy()) return absl::InvalidArgumentError("a stripe of chunks has a copy link");
  new_stripes_.try_emplace(StripeId{stripe.id()});
  return stripes_.Add(stripe);
}

absl::StatusOr<pb::ChunkRecord*> ChunkTable::Load(ChunkId id) {
  if (chunks_.contains(id)) return &chunks_.at(id);
  ASSIGN_OR_RETURN(auto record, transaction_.Find<pb::ChunkRecord>(keys::Chunk(id)));
  return record ? &(chunks_[id] = *std::move(record)) : nullptr;
}

absl::StatusOr<std::optional<ChunkTable::Chunk>> ChunkTable::Resolve(
    const pb::CommitRequest::Chunk& offer, ChunkIndex& index) {
  if (offer.fingerprint().size() != Fingerprint::kSize) {
    return absl::InvalidArgumentError("a fingerprint has the wrong length");
  }
  ASSIGN_OR_RETURN(auto match, index.Find(offer.fingerprint()));
  if (match) chunks_.try_emplace(match->id, match->record);
  if (match && match->readable) return Chunk{match->id, match->record.location().length()};
  if (!offer.has_location()) return std::nullopt;

  pb::Ledger& ledger = transaction_.ledger();
  const ChunkId id = match ? match->id : ChunkId{ledger.next_chunk()};
  if (!match) {
    ledger.set_next_chunk(Raw(id) + 1);
    ledger.set_chunks(ledger.chunks() + 1);
    chunks_[id].set_fingerprint(offer.fingerprint());
    pb::FingerprintRecord indexed;
    indexed.set_chunk(Raw(id));
    new_fingerprints_.emplace_back(keys::Fingerprint(offer.fingerprint()), indexed);
  } else if (match->record.location().length() != offer.location().length()) {
    return absl::InvalidArgumentError("chunks of one fingerprint differ in length");
  }
  RETURN_IF_ERROR(Locate(id, offer.location()));
  return Chunk{id, offer.location().length()};
}

absl::StatusOr<bool> ChunkTable::Move(ChunkId id, StripeId from, const pb::ChunkLocation& to) {
  ASSIGN_OR_RETURN(const pb::ChunkRecord* record, Load(id));
  if (record == nullptr || record->location().stripe() != Raw(from)) return false;
  RETURN_IF_ERROR(Locate(id, to));
  transaction_.ledger().set_relocations(transaction_.ledger().relocations() + 1);
  return true;
}

absl::StatusOr<bool> ChunkTable::DropIfDead(StripeId stripe,
                                            const std::function<bool(ChunkId)>& is_pinned) {
  ASSIGN_OR_RETURN(const pb::StripeRecord* record, stripes_.Find(stripe));
  if (record == nullptr || record->live_bytes() > 0) return record == nullptr;
  ASSIGN_OR_RETURN(const auto listed,
                   transaction_.Require<pb::StripeChunks>(keys::StripeChunks(stripe)));
  std::vector<ChunkId> dead;
  for (const uint64_t id : listed.chunks()) {
    ASSIGN_OR_RETURN(const pb::ChunkRecord* chunk, Load(ChunkId{id}));
    if (chunk == nullptr || chunk->location().stripe() != Raw(stripe)) continue;
    if (chunk->references() > 0 || is_pinned(ChunkId{id})) return false;
    dead.push_back(ChunkId{id});
  }
  for (const ChunkId id : dead) {
    transaction_.Delete(keys::Fingerprint(chunks_.extract(id).mapped().fingerprint()));
    transaction_.Delete(keys::Chunk(id));
  }
  transaction_.ledger().set_chunks(transaction_.ledger().chunks() - dead.size());
  transaction_.Delete(keys::StripeChunks(stripe));
  RETURN_IF_ERROR(stripes_.Drop(stripe));
  return true;
}

absl::Status ChunkTable::Locate(ChunkId id, const pb::ChunkLocation& location) {
  const auto stripe = new_stripes_.find(StripeId{location.stripe()});
  if (stripe == new_stripes_.end()) {
    return absl::InvalidArgumentError("a new chunk lies in no stripe of its commit");
  }
  ASSIGN_OR_RETURN(const pb::StripeRecord* added, stripes_.Find(stripe->first));
  RETURN_IF_ERROR(ValidateLocation(location, added->stripe()));
  stripe->second.add_chunks(Raw(id));
  pb::ChunkRecord& record = chunks_.at(id);
  if (record.references() > 0) {
    RETURN_IF_ERROR(Count(record.location(), -1));
    RETURN_IF_ERROR(Count(location, 1));
  }
  *record.mutable_location() = location;
  return absl::OkStatus();
}

absl::Status ChunkTable::Count(const pb::ChunkLocation& location, int64_t sign) {
  RETURN_IF_ERROR(
      stripes_.AddLiveBytes(StripeId{location.stripe()}, sign * location.stored_length()));
  pb::Ledger& ledger = transaction_.ledger();
  ledger.set_deduplicated_bytes(ledger.deduplicated_bytes() + sign * location.length());
  ledger.set_compressed_bytes(ledger.compressed_bytes() + sign * location.stored_length());
  return absl::OkStatus();
}

absl::Status ChunkTable::Flush() {
  absl::flat_hash_set<ChunkId> changed;
  for (const auto& [id, change] : reference_changes_) {
    if (change == 0) continue;
    if (!chunks_.contains(id)) {
      ASSIGN_OR_RETURN(chunks_[id], transaction_.Require<pb::ChunkRecord>(keys::Chunk(id)));
    }
    pb::ChunkRecord& record = chunks_.at(id);
    const auto before = static_cast<int64_t>(record.references());
    if (before + change < 0) {
      return Error(Code::kDataLoss, "chunk {} has more references than it counts", Raw(id));
    }
    record.set_references(before + change);
    if (before == 0) RETURN_IF_ERROR(Count(record.location(), 1));
    if (before + change == 0) RETURN_IF_ERROR(Count(record.location(), -1));
    changed.insert(id);
  }
  for (const auto& [stripe, listed] : new_stripes_) {
    transaction_.Put(keys::StripeChunks(stripe), listed);
    for (const uint64_t id : listed.chunks()) changed.insert(ChunkId{id});
  }
  for (const auto& [key, indexed] : new_fingerprints_) transaction_.Put(key, indexed);
  for (const ChunkId id : changed) transaction_.Put(keys::Chunk(id), chunks_.at(id));
  stripes_.Flush();
  return absl::OkStatus();
}

}  // namespace evenfs::server
