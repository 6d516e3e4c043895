#include "server/chunks/stripe_table.h"

#include "absl/time/clock.h"
#include "common/base/clock.h"
#include "common/stripe/erasure_code.h"
#include "server/nodes/space.h"
#include "server/store/schema/keys.h"
#include "server/store/schema/stripes.h"

namespace evenfs::server {

namespace {

bool MayHoldShardOf(const pb::NodeRecord& node, const pb::Stripe& stripe) {
  return !IsRetired(node) && node.pool() == stripe.pool();
}

}  // namespace

absl::StatusOr<const pb::StripeRecord*> StripeTable::Find(StripeId id) {
  if (stripes_.contains(id)) return &stripes_.at(id).record;
  ASSIGN_OR_RETURN(auto record, transaction_.Find<pb::StripeRecord>(keys::Stripe(id)));
  return record ? &(stripes_[id].record = *std::move(record)) : nullptr;
}

absl::StatusOr<pb::StripeRecord*> StripeTable::Change(StripeId id) {
  ASSIGN_OR_RETURN(const pb::StripeRecord* record, Find(id));
  if (record == nullptr) return Error(Code::kDataLoss, "stripe {} is missing", Raw(id));
  Entry& entry = stripes_.at(id);
  entry.changed = true;
  return &entry.record;
}

absl::Status StripeTable::Count(const pb::Stripe& stripe, int index, int64_t sign) {
  const int64_t bytes = sign * stripe.shards(index).length();
  std::string key = keys::Node(NodeId{stripe.shards(index).node()});
  ASSIGN_OR_RETURN(auto node, transaction_.Require<pb::NodeRecord>(key));
  if (sign > 0 && !MayHoldShardOf(node, stripe)) {
    return Error(Code::kAborted, "{} has left the volume, or its pool", node.description().name());
  }
  node.set_shard_bytes(node.shard_bytes() + bytes);
  transaction_.Put(std::move(key), node);
  pb::VolumeCounters& counters = transaction_.counters();
  if (stripe.has_backup()) {
    counters.set_backup_shard_bytes(counters.backup_shard_bytes() + bytes);
  } else if (std::cmp_less(index, stripe.data_shards())) {
    counters.set_data_shard_bytes(counters.data_shard_bytes() + bytes);
  } else {
    counters.set_parity_shard_bytes(counters.parity_shard_bytes() + bytes);
  }
  return absl::OkStatus();
}

absl::StatusOr<bool> StripeTable::CanAdd(const pb::Stripe& stripe) const {
  for (const pb::Shard& shard : stripe.shards()) {
    ASSIGN_OR_RETURN(const auto node,
                     transaction_.Find<pb::NodeRecord>(keys::Node(NodeId{shard.node()})));
    if (!node || !MayHoldShardOf(*node, stripe)) return false;
  }
  return true;
}

absl::Status StripeTable::Add(const pb::Stripe& stripe) {
  RETURN_IF_ERROR(ValidateStripe(stripe));
  const StripeId id{stripe.id()};
  ASSIGN_OR_RETURN(const pb::StripeRecord* stored, Find(id));
  if (stored != nullptr || SerialOf(id) >= transaction_.counters().next_stripe()) {
    return Error(Code::kInvalidArgument, "stripe {} is not this commit's to add", stripe.id());
  }
  Entry& entry = stripes_[id] = {.changed = true};
  *entry.record.mutable_stripe() = stripe;
  entry.record.set_changed_seconds(SecondsNow());
  for (int index = 0; index < stripe.shards_size(); ++index) {
    RETURN_IF_ERROR(Count(stripe, index, 1));
  }
  return absl::OkStatus();
}

absl::Status StripeTable::Drop(StripeId id) {
  ASSIGN_OR_RETURN(const pb::StripeRecord* record, Change(id));
  for (int index = 0; index < record->stripe().shards_size(); ++index) {
    RETURN_IF_ERROR(Count(record->stripe(), index, -1));
  }
  stripes_.erase(id);
  transaction_.Delete(keys::Stripe(id));
  return absl::OkStatus();
}

absl::Status StripeTable::AddLiveBytes(StripeId id, int64_t bytes) {
  ASSIGN_OR_RETURN(pb::StripeRecord* const record, Change(id));
  record->set_live_bytes(record->live_bytes() + bytes);
  if (bytes < 0) record->set_changed_seconds(SecondsNow());
  return absl::OkStatus();
}

absl::Status StripeTable::PlaceShard(StripeId id, int index, NodeId node) {
  ASSIGN_OR_RETURN(pb::StripeRecord* const record, Change(id));
  pb::Stripe& stripe = *record->mutable_stripe();
  record->set_damaged_shards(record->damaged_shards() & ~ShardBit(index));
  record->set_forged_shards(record->forged_shards() & ~ShardBit(index));
  if (stripe.shards(index).node() == Raw(node)) return absl::OkStatus();
  RETURN_IF_ERROR(Count(stripe, index, -1));
  stripe.mutable_shards(index)->set_node(Raw(node));
  RETURN_IF_ERROR(ValidateStripe(stripe));
  transaction_.counters().set_relocations(transaction_.counters().relocations() + 1);
  return Count(stripe, index, 1);
}

absl::Status StripeTable::MarkShards(StripeId id, uint64_t damaged, uint64_t wrong) {
  ASSIGN_OR_RETURN(pb::StripeRecord* const record, Change(id));
  if (((damaged | wrong) & ~BadShards(*record)) != 0) {
    transaction_.counters().set_damage_found(transaction_.counters().damage_found() + 1);
  }
  record->set_damaged_shards(damaged | record->forged_shards());
  record->set_wrong_shards(wrong);
  return absl::OkStatus();
}

absl::Status StripeTable::MarkForged(StripeId id, uint64_t shards) {
  ASSIGN_OR_RETURN(pb::StripeRecord* const record, Change(id));
  record->set_forged_shards(record->forged_shards() | shards);
  return MarkShards(id, record->damaged_shards() | shards, record->wrong_shards());
}

void StripeTable::Flush() {
  for (const auto& [id, entry] : stripes_) {
    if (entry.changed) transaction_.Put(keys::Stripe(id), entry.record);
  }
}

}  // namespace evenfs::server
