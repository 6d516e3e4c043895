#include "server/query/chunk_records.h"

#include "server/store/keys.h"

namespace evenfs::server {
namespace {

constexpr size_t kMostBlocks = 512;

}  // namespace

absl::StatusOr<const ChunkRecord*> ChunkRecords::Find(ChunkId id) {
  ASSIGN_OR_RETURN(const ChunkBlock* block, Block(BlockOf(id)));
  const std::optional<ChunkRecord>& chunk = (*block)[SlotOf(id)];
  return chunk ? &*chunk : nullptr;
}

absl::StatusOr<const ChunkRecord*> ChunkRecords::Require(ChunkId id) {
  ASSIGN_OR_RETURN(const ChunkRecord* chunk, Find(id));
  if (chunk != nullptr) return chunk;
  return Error(Code::kDataLoss, "the metadata record of chunk {} is missing", Raw(id));
}

absl::StatusOr<uint64_t> ChunkRecords::References(ChunkId id) {
  ASSIGN_OR_RETURN(const ChunkUses* uses, Uses(BlockOf(id)));
  return (*uses)[SlotOf(id)];
}

absl::StatusOr<std::optional<ChunkId>> ChunkRecords::IdOf(const Fingerprint& fingerprint) {
  if (const auto known = neighbours_.find(fingerprint); known != neighbours_.end())
    return known->second;
  ASSIGN_OR_RETURN(const auto indexed,
                   reader_.Find<pb::FingerprintRecord>(keys::Fingerprint(fingerprint.bytes())));
  if (!indexed) return std::nullopt;
  const ChunkId id{indexed->chunk()};
  ASSIGN_OR_RETURN(const ChunkBlock* block, Block(BlockOf(id)));
  for (uint64_t slot = 0; slot < kChunksInBlock; ++slot) {
    if (const std::optional<ChunkRecord>& chunk = (*block)[slot])
      neighbours_.try_emplace(chunk->fingerprint, ChunkAt(BlockOf(id), slot));
  }
  return id;
}

absl::StatusOr<const ChunkBlock*> ChunkRecords::Block(uint64_t number) {
  if (const auto known = blocks_.find(number); known != blocks_.end()) return &known->second;
  if (blocks_.size() >= kMostBlocks) {
    blocks_.clear();
    uses_.clear();
    neighbours_.clear();
  }
  ASSIGN_OR_RETURN(const auto stored, reader_.Find<pb::ChunkBlock>(keys::ChunkBlock(number)));
  if (!stored) return &blocks_[number];
  absl::StatusOr<ChunkBlock> block = DecodeBlock(*stored);
  RETURN_IF_ERROR(block.status());
  return &blocks_.try_emplace(number, *std::move(block)).first->second;
}

absl::StatusOr<const ChunkUses*> ChunkRecords::Uses(uint64_t number) {
  if (const auto known = uses_.find(number); known != uses_.end()) return &known->second;
  ASSIGN_OR_RETURN(const ChunkBlock* block, Block(number));
  if (IsEmpty(*block)) return &uses_[number];
  // Counts that have gone missing must not be taken for zeros.
  ASSIGN_OR_RETURN(const auto stored, reader_.Require<pb::ChunkUses>(keys::ChunkUses(number)));
  ASSIGN_OR_RETURN(const ChunkUses uses, DecodeUses(stored));
  return &(uses_[number] = uses);
}

}  // namespace evenfs::server
