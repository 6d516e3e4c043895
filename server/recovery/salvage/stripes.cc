// Salvages the stripes, the nodes that hold them, and the chunks in them.
#include "server/store/schema/stripes.h"

#include <bit>

#include "common/stripe/stored_chunk.h"
#include "server/chunks/chunk_records.h"
#include "server/chunks/index_table.h"
#include "server/nodes/node_map.h"
#include "server/nodes/node_records.h"
#include "server/nodes/pool_records.h"
#include "server/nodes/space.h"
#include "server/recovery/salvage/salvage.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

using NodeRecords = std::map<uint32_t, pb::NodeRecord>;

// Makes a record for a node whose own is lost. The node counts as removed, unless RecognizeDisk
// finds its disk.
void AddIfUnknown(NodeRecords& nodes, uint32_t id, uint32_t pool) {
  const auto [entry, is_new] = nodes.try_emplace(id);
  if (!is_new) return;
  pb::NodeRecord& node = entry->second;
  node.set_id(id);
  node.set_pool(pool);
  node.set_state(pb::NODE_STATE_REMOVED);
  node.mutable_description()->set_name(fmt::format("salvaged{}", id));
  node.mutable_description()->set_address("localhost:0");
}

// Returns a sample of the disk's latest shards, without those of the metadata backup.
absl::StatusOr<std::vector<pb::ShardId>> SampleShards(const SalvagedDisk& disk) {
  constexpr size_t kSampleSize = 10'000;
  std::vector<pb::ShardId> shards;
  for (auto group = disk.groups.rbegin();
       group != disk.groups.rend() && shards.size() < kSampleSize; ++group) {
    if ((Raw(FirstStripeOf(StripeGroup{*group})) & kBackupStripeBit) != 0) continue;
    ASSIGN_OR_RETURN(const auto listed, disk.list(StripeGroup{*group}));
    shards.insert(shards.end(), listed.begin(), listed.end());
  }
  return shards;
}

// Matches a disk that no node record refers to with a node whose record is lost. It picks the node
// on which the stripe records place most of the disk's shards.
absl::Status RecognizeDisk(const Reader& store, const SalvagedDisk& disk, NodeRecords& nodes) {
  const auto is_it = [&](const auto& node) { return node.second.description().disk() == disk.id; };
  if (std::ranges::any_of(nodes, is_it)) return absl::OkStatus();
  ASSIGN_OR_RETURN(const std::vector<pb::ShardId> shards, SampleShards(disk));
  std::map<uint32_t, size_t> votes;
  for (const pb::ShardId& name : shards) {
    ASSIGN_OR_RETURN(const auto record,
                     store.Find<pb::StripeRecord>(keys::Stripe(StripeId{name.stripe()})));
    if (!record || std::cmp_greater_equal(name.index(), record->stripe().shards_size())) continue;
    const uint32_t holder = record->stripe().shards(static_cast<int>(name.index())).node();
    if (nodes.at(holder).description().disk().empty()) ++votes[holder];
  }
  if (votes.empty()) return absl::OkStatus();
  pb::NodeRecord& node = nodes.at(
      std::ranges::max_element(votes, {}, [](const auto& each) { return each.second; })->first);
  node.mutable_description()->set_disk(disk.id);
  node.set_state(pb::NODE_STATE_ACTIVE);
  return absl::OkStatus();
}

// Compares stripes with what the disks really hold. During a gap, shards may have been moved or
// deleted, and new files must not be deduplicated against data that is gone. Stripes must be passed
// in the order of their ids.
class ShardLocator {
 public:
  ShardLocator(std::span<const SalvagedDisk> disks, const NodeRecords& nodes) {
    for (const auto& [id, node] : nodes) {
      const auto disk = std::ranges::find(disks, node.description().disk(), &SalvagedDisk::id);
      if (disk != disks.end() && !IsRemoved(node)) disks_[id] = &*disk;
    }
  }

  // Corrects the record's shard locations and damage marks. Returns false if too many shards are
  // known to be gone for the stripe to be decoded.
  absl::StatusOr<bool> Correct(pb::StripeRecord& record) {
    pb::Stripe& stripe = *record.mutable_stripe();
    RETURN_IF_ERROR(Load(GroupOf(StripeId{stripe.id()})));
    uint64_t absent = 0;
    for (int index = 0; index < stripe.shards_size(); ++index) {
      const std::set<uint32_t>& holders = holders_[{stripe.id(), index}];
      if (holders.contains(stripe.shards(index).node())) continue;
      const auto successor = std::ranges::find_if(
          holders, [&](uint32_t node) { return !ShardOn(stripe, NodeId{node}); });
      if (successor != holders.end()) {
        stripe.mutable_shards(index)->set_node(*successor);
      } else if (disks_.contains(stripe.shards(index).node())) {
        absent |= ShardBit(index);
      }
    }
    record.set_damaged_shards(record.damaged_shards() | absent);
    return std::popcount(absent) <= ParityShards(stripe);
  }

 private:
  absl::Status Load(StripeGroup group) {
    if (std::exchange(group_, group) == group) return absl::OkStatus();
    holders_.clear();
    for (const auto& [node, disk] : disks_) {
      if (!disk->groups.contains(Raw(group))) continue;
      ASSIGN_OR_RETURN(const auto shards, disk->list(group));
      for (const pb::ShardId& shard : shards)
        holders_[{shard.stripe(), shard.index()}].insert(node);
    }
    return absl::OkStatus();
  }

  std::map<uint32_t, const SalvagedDisk*> disks_;  // By node.
  std::optional<StripeGroup> group_;
  std::map<std::pair<uint64_t, uint32_t>, std::set<uint32_t>> holders_;  // By stripe and index.
};

void CountShards(const pb::Stripe& stripe, NodeRecords& nodes, pb::VolumeCounters& counters) {
  for (int index = 0; index < stripe.shards_size(); ++index) {
    const uint32_t bytes = stripe.shards(index).length();
    pb::NodeRecord& node = nodes.at(stripe.shards(index).node());
    node.set_shard_bytes(node.shard_bytes() + bytes);
    std::cmp_less(index, stripe.data_shards())
        ? counters.set_data_shard_bytes(counters.data_shard_bytes() + bytes)
        : counters.set_parity_shard_bytes(counters.parity_shard_bytes() + bytes);
  }
}

// Calls `visit` for each chunk, and deletes those for which it returns false.
absl::Status ReviseChunks(
    ScratchStore& store,
    const std::function<absl::StatusOr<bool>(ChunkId, const ChunkRecord&)>& visit) {
  return store.Revise<pb::ChunkBlock>(
      keys::kAllChunkBlocks,
      [&](std::string_view key, pb::ChunkBlock& encoded) -> absl::StatusOr<bool> {
        ASSIGN_OR_RETURN(ChunkBlock block, DecodeBlock(encoded));
        for (uint64_t slot = 0; slot < kChunksInBlock; ++slot) {
          if (!block[slot]) continue;
          ASSIGN_OR_RETURN(const bool stays,
                           visit(ChunkAt(keys::LastNumber(key), slot), *block[slot]));
          if (!stays) block[slot].reset();
        }
        encoded = EncodeBlock(block);
        return !IsEmpty(block);
      });
}

std::string LongKeyOf(const ChunkRecord& chunk) {
  return keys::Fingerprint(chunk.scope, chunk.pool, chunk.fingerprint.bytes());
}

}  // namespace

absl::Status SalvageStripes(ScratchStore& store, std::span<const SalvagedDisk> disks,
                            const pb::VolumeOptions& options, pb::VolumeCounters& counters) {
  NodeRecords nodes;
  ASSIGN_OR_RETURN(const auto stored, ReadNodes(store));
  for (const pb::NodeRecord& node : stored) (nodes[node.id()] = node).clear_shard_bytes();
  RETURN_IF_ERROR(
      store.Revise<pb::StripeRecord>(keys::kAllStripes, [&](auto, const pb::StripeRecord& record) {
        if (record.stripe().has_backup()) return false;
        for (const auto& shard : record.stripe().shards())
          AddIfUnknown(nodes, shard.node(), record.stripe().pool());
        return true;
      }));
  for (const SalvagedDisk& disk : disks) RETURN_IF_ERROR(RecognizeDisk(store, disk, nodes));
  ShardLocator locator(disks, nodes);
  RETURN_IF_ERROR(store.Revise<pb::StripeRecord>(
      keys::kAllStripes, [&](auto, pb::StripeRecord& record) -> absl::StatusOr<bool> {
        ASSIGN_OR_RETURN(const bool decodable, locator.Correct(record));
        if (!decodable) return false;
        record.clear_live_bytes();
        CountShards(record.stripe(), nodes, counters);
        RETURN_IF_ERROR(
            store.Put(keys::StripeChunks(StripeId{record.stripe().id()}), pb::StripeChunks()));
        return true;
      }));

  ASSIGN_OR_RETURN(const PoolRecords pools, ReadPools(store, options));
  for (auto& [id, node] : nodes) {
    if (!pools.contains(PoolId{node.pool()})) {
      pb::Pool pool = DefaultPool(options);
      pool.set_id(node.pool());
      pool.set_name(node.description().pool().empty() ? fmt::format("salvaged{}", node.pool())
                                                      : node.description().pool());
      RETURN_IF_ERROR(store.Put(keys::Pool(PoolId{pool.id()}), pool));
    }
    RETURN_IF_ERROR(store.Put(keys::Node(NodeId{id}), node));
  }
  return absl::OkStatus();
}

absl::Status SalvageChunks(ScratchStore& store, pb::VolumeCounters& counters) {
  RETURN_IF_ERROR(
      ReviseChunks(store, [&](ChunkId id, const ChunkRecord& chunk) -> absl::StatusOr<bool> {
        ASSIGN_OR_RETURN(const auto stripe, store.Find<pb::StripeRecord>(
                                                keys::Stripe(StripeId{chunk.location.stripe()})));
        if (!stripe || !ValidateLocation(chunk.location, stripe->stripe()).ok()) return false;
        RETURN_IF_ERROR(store.Put(LongKeyOf(chunk), IndexRecordOf(id)));
        return true;
      }));
  RETURN_IF_ERROR(
      ReviseChunks(store, [&](ChunkId id, const ChunkRecord& chunk) -> absl::StatusOr<bool> {
        // If two chunks have the same fingerprint, the earlier one was collected during a gap.
        ASSIGN_OR_RETURN(const auto indexed,
                         store.Require<pb::FingerprintRecord>(LongKeyOf(chunk)));
        return indexed.chunk() == Raw(id) || chunk.scope != Scope{};
      }));
  // From here on only deltas are deleted, so what this caches of bases stays true.
  ChunkRecords records(store);
  return ReviseChunks(store, [&](ChunkId id, const ChunkRecord& chunk) -> absl::StatusOr<bool> {
    if (IsDelta(chunk.location)) {
      ASSIGN_OR_RETURN(const ChunkRecord* base, records.Find(ChunkId{chunk.location.base()}));
      if (base == nullptr || IsDelta(base->location)) {
        ASSIGN_OR_RETURN(const auto indexed, store.Find<pb::FingerprintRecord>(LongKeyOf(chunk)));
        if (indexed && indexed->chunk() == Raw(id)) RETURN_IF_ERROR(store.Delete(LongKeyOf(chunk)));
        return false;
      }
    }
    if (chunk.sketch != Sketch{}) RETURN_IF_ERROR(store.Put(SketchKeyOf(chunk), IndexRecordOf(id)));
    const std::string key = keys::StripeChunks(StripeId{chunk.location.stripe()});
    ASSIGN_OR_RETURN(auto listed, store.Require<pb::StripeChunks>(key));
    listed.add_chunks(Raw(id));
    RETURN_IF_ERROR(store.Put(key, listed));
    RETURN_IF_ERROR(store.Put(keys::ChunkReferenceCounts(BlockOf(id)), EncodeReferenceCounts({})));
    counters.set_chunks(counters.chunks() + 1);
    return true;
  });
}

}  // namespace evenfs::server
