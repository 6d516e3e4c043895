#include "server/replication/chunk_map.h"

#include <bit>

#include "server/chunks/chunk_records.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {

absl::StatusOr<ChunkMap::Block> ChunkMap::Decode(const pb::ChunkMapBlock& stored) {
  if (std::popcount(stored.present()) != stored.steps_size() ||
      stored.steps_size() != stored.marks_size())
    return absl::DataLossError("a block of the chunk map is damaged");
  Block block;
  uint64_t id = 0;
  int index = 0;
  for (uint32_t left = stored.present(); left != 0; left &= left - 1, ++index) {
    id += static_cast<uint64_t>(stored.steps(index));
    block.entries[std::countr_zero(left)] = {ChunkId{id}, stored.marks(index)};
  }
  return block;
}

absl::StatusOr<ChunkMap::Block*> ChunkMap::Load(uint64_t number) {
  if (const auto known = blocks_.find(number); known != blocks_.end()) return &known->second;
  ASSIGN_OR_RETURN(const auto stored,
                   reader_.Find<pb::ChunkMapBlock>(keys::ChunkMapBlock(lineage_, number)));
  ASSIGN_OR_RETURN(const Block block, Decode(stored.value_or(pb::ChunkMapBlock())));
  return &(blocks_[number] = block);
}

absl::StatusOr<ChunkMap::Entry> ChunkMap::Find(ChunkId source_id) {
  ASSIGN_OR_RETURN(const Block* block, Load(BlockOf(source_id)));
  return block->entries[SlotOf(source_id)];
}

absl::Status ChunkMap::Set(ChunkId source_id, Entry entry) {
  ASSIGN_OR_RETURN(Block* const block, Load(BlockOf(source_id)));
  block->entries[SlotOf(source_id)] = entry;
  block->changed = true;
  return absl::OkStatus();
}

void ChunkMap::Flush(Transaction& transaction) const {
  for (const auto& [number, block] : blocks_) {
    if (!block.changed) continue;
    pb::ChunkMapBlock stored;
    uint64_t previous = 0;
    for (uint64_t slot = 0; slot < kChunksInBlock; ++slot) {
      const Entry& entry = block.entries[slot];
      if (entry.id == ChunkId{}) continue;
      stored.set_present(stored.present() | 1U << slot);
      stored.add_steps(
          static_cast<int64_t>(Raw(entry.id) - std::exchange(previous, Raw(entry.id))));
      stored.add_marks(entry.mark);
    }
    transaction.Put(keys::ChunkMapBlock(lineage_, number), stored);
  }
}

absl::StatusOr<std::string> ChunkMap::Sweep(Transaction& transaction, const std::string& key) {
  constexpr int kBlocksInSweep = 8192;
  ChunkRecords records(transaction.base());
  std::string next;
  int seen = 0;
  const auto visit = [&](std::string_view each, std::string_view value) -> absl::StatusOr<bool> {
    if (++seen > kBlocksInSweep) {
      next = each;
      return false;
    }
    ASSIGN_OR_RETURN(const auto stored, ParseRecord<pb::ChunkMapBlock>(each, value));
    ASSIGN_OR_RETURN(const Block block, Decode(stored));
    for (const Entry& entry : block.entries) {
      ASSIGN_OR_RETURN(const ChunkRecord* chunk,
                       entry.id == ChunkId{} ? nullptr : records.Find(entry.id));
      if (chunk != nullptr) return true;
    }
    transaction.Delete(std::string(each));
    return true;
  };
  RETURN_IF_ERROR(transaction.Scan(keys::kAllChunkMapBlocks, key, visit));
  return next;
}

}  // namespace evenfs::server
