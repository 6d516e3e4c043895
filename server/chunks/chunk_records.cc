#include "server/chunks/chunk_records.h"

#include <algorithm>

#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

constexpr size_t kMaxBlocks = 1024;
constexpr size_t kSampleStride = kChunksInBlock / 2;

absl::Status LookUp(const Reader& reader, Scope scope, PoolId pool,
                    std::span<const Fingerprint> wanted, std::span<const size_t> positions,
                    std::span<std::optional<ChunkId>> ids) {
  std::vector<std::string> index_keys;
  for (const size_t i : positions)
    index_keys.push_back(keys::Fingerprint(scope, pool, wanted[i].bytes()));
  ASSIGN_OR_RETURN(const auto values, reader.GetMany(index_keys));
  for (size_t i = 0; i < values.size(); ++i) {
    const std::optional<std::string>& value = values[i];
    if (!value) continue;
    ASSIGN_OR_RETURN(const auto indexed, ParseRecord<pb::FingerprintRecord>(index_keys[i], *value));
    ids[positions[i]] = ChunkId{indexed.chunk()};
  }
  return absl::OkStatus();
}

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

absl::StatusOr<uint64_t> ChunkRecords::ReferenceCount(ChunkId id) {
  ASSIGN_OR_RETURN(const ChunkReferenceCounts* counts, CountsOfBlock(BlockOf(id)));
  return (*counts)[SlotOf(id)];
}

absl::StatusOr<std::vector<std::optional<ChunkId>>> ChunkRecords::IdsOf(
    Scope scope, PoolId pool, std::span<const Fingerprint> wanted) {
  std::vector<std::optional<ChunkId>> ids(wanted.size());
  std::vector<size_t> sample;
  for (size_t i = 0; i < wanted.size(); i += kSampleStride) sample.push_back(i);
  RETURN_IF_ERROR(LookUp(reader_, scope, pool, wanted, sample, ids));

  absl::flat_hash_map<Fingerprint, ChunkId> neighbours;
  for (const size_t i : sample) {
    const std::optional<ChunkId> id = ids[i];
    if (!id || neighbours.contains(wanted[i])) continue;
    ASSIGN_OR_RETURN(const ChunkBlock* block, Block(BlockOf(*id)));
    for (uint64_t slot = 0; slot < kChunksInBlock; ++slot) {
      if (const std::optional<ChunkRecord>& chunk = (*block)[slot];
          chunk && chunk->scope == scope && chunk->pool == pool)
        neighbours.try_emplace(chunk->fingerprint, ChunkAt(BlockOf(*id), slot));
    }
  }
  std::vector<size_t> rest;
  for (size_t i = 0; i < wanted.size(); ++i) {
    if (const auto known = neighbours.find(wanted[i]); known != neighbours.end()) {
      ids[i] = known->second;
    } else if (i % kSampleStride != 0) {
      rest.push_back(i);
    }
  }
  RETURN_IF_ERROR(LookUp(reader_, scope, pool, wanted, rest, ids));
  return ids;
}

absl::StatusOr<const ChunkBlock*> ChunkRecords::Block(uint64_t number) {
  if (const auto known = blocks_.find(number); known != blocks_.end()) return &known->second;
  if (blocks_.size() >= kMaxBlocks) {
    blocks_.clear();
    counts_.clear();
  }
  ASSIGN_OR_RETURN(const auto stored, reader_.Find<pb::ChunkBlock>(keys::ChunkBlock(number)));
  if (!stored) return &blocks_[number];
  absl::StatusOr<ChunkBlock> block = DecodeBlock(*stored);
  RETURN_IF_ERROR(block.status());
  return &blocks_.try_emplace(number, *std::move(block)).first->second;
}

absl::StatusOr<const ChunkReferenceCounts*> ChunkRecords::CountsOfBlock(uint64_t number) {
  if (const auto known = counts_.find(number); known != counts_.end()) return &known->second;
  ASSIGN_OR_RETURN(const ChunkBlock* block, Block(number));
  if (IsEmpty(*block)) return &counts_[number];
  // Counts that have gone missing must not be taken for zeros.
  ASSIGN_OR_RETURN(const auto stored,
                   reader_.Require<pb::ChunkReferenceCounts>(keys::ChunkReferenceCounts(number)));
  ASSIGN_OR_RETURN(const ChunkReferenceCounts counts, DecodeReferenceCounts(stored));
  return &(counts_[number] = counts);
}

absl::StatusOr<std::vector<ChunkInStripe>> ChunksOf(const Reader& reader, StripeId stripe) {
  ASSIGN_OR_RETURN(auto listed, reader.Require<pb::StripeChunks>(keys::StripeChunks(stripe)));
  std::ranges::sort(*listed.mutable_chunks());
  ChunkRecords records(reader);
  std::vector<ChunkInStripe> chunks;
  for (const uint64_t id : listed.chunks()) {
    ASSIGN_OR_RETURN(const ChunkRecord* chunk, records.Find(ChunkId{id}));
    if (chunk == nullptr || chunk->location.stripe() != Raw(stripe)) continue;
    chunks.push_back({ChunkId{id}, *chunk});
    ASSIGN_OR_RETURN(chunks.back().reference_count, records.ReferenceCount(ChunkId{id}));
  }
  return chunks;
}

}  // namespace evenfs::server
