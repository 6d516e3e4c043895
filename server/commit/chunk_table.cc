#include "server/commit/chunk_table.h"

#include "common/chunk/fingerprint.h"
#include "common/stripe/chunk_reader.h"
#include "common/stripe/erasure_code.h"
#include "server/store/keys.h"

namespace evenfs::server {

absl::Status ChunkTable::AddStripe(const pb::Stripe& stripe) {
  RETURN_IF_ERROR(ValidateStripe(stripe));
  const StripeId id{stripe.id()};
  pb::Ledger& ledger = transaction_.ledger();
  ASSIGN_OR_RETURN(const auto stored, transaction_.Get(keys::Stripe(id)));
  if (stored || stripe.id() >= ledger.next_stripe() || !new_stripes_.try_emplace(id).second) {
    return Error(Code::kInvalidArgument, "stripe {} is not this commit's to add", stripe.id());
  }
  *stripes_[id].mutable_stripe() = stripe;

  for (int index = 0; index < stripe.shards_size(); ++index) {
    const pb::Shard& shard = stripe.shards(index);
    std::string key = keys::Node(NodeId{shard.node()});
    ASSIGN_OR_RETURN(auto node, transaction_.Require<pb::NodeRecord>(key));
    node.set_shard_bytes(node.shard_bytes() + shard.length());
    transaction_.Put(std::move(key), node);
    if (std::cmp_less(index, stripe.data_shards())) {
      ledger.set_data_shard_bytes(ledger.data_shard_bytes() + shard.length());
    } else {
      ledger.set_parity_shard_bytes(ledger.parity_shard_bytes() + shard.length());
    }
  }
  return absl::OkStatus();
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
    chunks_[id].set_fingerprint(offer.fingerprint());
  } else if (match->record.location().length() != offer.location().length()) {
    return absl::InvalidArgumentError("chunks of one fingerprint differ in length");
  }
  RETURN_IF_ERROR(Locate(id, offer.location()));
  return Chunk{id, offer.location().length()};
}

absl::Status ChunkTable::Locate(ChunkId id, const pb::ChunkLocation& location) {
  const auto stripe = new_stripes_.find(StripeId{location.stripe()});
  if (stripe == new_stripes_.end()) {
    return absl::InvalidArgumentError("a new chunk lies in no stripe of its commit");
  }
  RETURN_IF_ERROR(ValidateLocation(location, stripes_.at(stripe->first).stripe()));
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
  const StripeId id{location.stripe()};
  if (!stripes_.contains(id)) {
    ASSIGN_OR_RETURN(stripes_[id], transaction_.Require<pb::StripeRecord>(keys::Stripe(id)));
  }
  pb::StripeRecord& stripe = stripes_.at(id);
  stripe.set_live_bytes(stripe.live_bytes() + sign * location.stored_length());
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
    for (const uint64_t id : listed.chunks()) {
      pb::FingerprintRecord indexed;
      indexed.set_chunk(id);
      transaction_.Put(keys::Fingerprint(chunks_.at(ChunkId{id}).fingerprint()), indexed);
      changed.insert(ChunkId{id});
    }
  }
  for (const ChunkId id : changed) transaction_.Put(keys::Chunk(id), chunks_.at(id));
  for (const auto& [id, record] : stripes_) transaction_.Put(keys::Stripe(id), record);
  return absl::OkStatus();
}

}  // namespace evenfs::server
