#include "server/chunks/chunk_records.h"

#include <algorithm>

#include "common/chunk/frame.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

constexpr size_t kMaxBlocks = 1024;
constexpr size_t kSampleStride = kChunksInBlock / 2;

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

absl::StatusOr<ChunkUses> ChunkRecords::Uses(ChunkId id) {
  ASSIGN_OR_RETURN(const ChunkReferenceCounts* counts, CountsOfBlock(BlockOf(id)));
  return (*counts)[SlotOf(id)];
}

absl::StatusOr<bool> ChunkRecords::HasLongKeys() {
  if (has_long_keys_) return *has_long_keys_;
  bool found = false;
  RETURN_IF_ERROR(reader_.Scan(keys::kAllLongFingerprints, "", [&](auto, auto) {
    found = true;
    return false;
  }));
  return has_long_keys_.emplace(found);
}

absl::Status ChunkRecords::LookUp(Scope scope, PoolId pool, std::span<const Fingerprint> wanted,
                                  std::vector<size_t> positions,
                                  std::span<std::optional<ChunkId>> ids) {
  ASSIGN_OR_RETURN(const bool has_long_keys, HasLongKeys());
  for (const auto key_of : {keys::ShortFingerprint, keys::Fingerprint}) {
    const bool is_short = key_of == keys::ShortFingerprint;
    if (positions.empty() || (!is_short && !has_long_keys)) break;
    std::vector<std::string> index_keys;
    index_keys.reserve(positions.size());
    for (const size_t i : positions) index_keys.push_back(key_of(scope, pool, wanted[i].bytes()));
    ASSIGN_OR_RETURN(const auto values, reader_.GetMany(index_keys));
    for (size_t i = 0; i < values.size(); ++i) {
      const std::optional<std::string>& value = values[i];
      if (!value) continue;
      ASSIGN_OR_RETURN(const auto indexed,
                       ParseRecord<pb::FingerprintRecord>(index_keys[i], *value));
      ASSIGN_OR_RETURN(const ChunkRecord* chunk,
                       is_short ? Require(ChunkId{indexed.chunk()}) : nullptr);
      if (!is_short || chunk->fingerprint == wanted[positions[i]])
        ids[positions[i]] = ChunkId{indexed.chunk()};
    }
    std::erase_if(positions, [&](size_t i) { return ids[i].has_value(); });
  }
  return absl::OkStatus();
}

absl::StatusOr<std::vector<std::optional<ChunkId>>> ChunkRecords::IdsOf(
    Scope scope, PoolId pool, std::span<const Fingerprint> wanted) {
  std::vector<std::optional<ChunkId>> ids(wanted.size());
  std::vector<size_t> sample;
  for (size_t i = 0; i < wanted.size(); i += kSampleStride) sample.push_back(i);
  RETURN_IF_ERROR(LookUp(scope, pool, wanted, sample, ids));
  if (sample.size() == wanted.size()) return ids;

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
  RETURN_IF_ERROR(LookUp(scope, pool, wanted, rest, ids));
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
    ASSIGN_OR_RETURN(chunks.back().uses, records.Uses(ChunkId{id}));
  }
  return chunks;
}

absl::Status ForEachChunk(const Reader& reader,
                          const std::function<absl::Status(ChunkId, const ChunkRecord&)>& visit) {
  const auto visit_block = [&](std::string_view key,
                               std::string_view value) -> absl::StatusOr<bool> {
    ASSIGN_OR_RETURN(const auto encoded, ParseRecord<pb::ChunkBlock>(key, value));
    ASSIGN_OR_RETURN(const ChunkBlock block, DecodeBlock(encoded));
    for (uint64_t slot = 0; slot < kChunksInBlock; ++slot) {
      if (const std::optional<ChunkRecord>& chunk = block[slot])
        RETURN_IF_ERROR(visit(ChunkAt(keys::LastNumber(key), slot), *chunk));
    }
    return true;
  };
  return reader.Scan(keys::kAllChunkBlocks, "", visit_block);
}

int64_t CountChunk(const pb::ChunkLocation& chunk, ChunkUses uses, int64_t sign,
                   pb::VolumeCounters& totals) {
  if (!uses.any()) return 0;
  const int64_t stored = sign * StoredShare(chunk);
  const int64_t content = sign * chunk.length();
  totals.set_compressed_bytes(totals.compressed_bytes() + stored);
  uses.slices > 0 ? totals.set_deduplicated_bytes(totals.deduplicated_bytes() + content)
                  : totals.set_kept_base_bytes(totals.kept_base_bytes() + content);
  if (IsDelta(chunk)) {
    totals.set_delta_chunk_bytes(totals.delta_chunk_bytes() + content);
    totals.set_delta_stored_bytes(totals.delta_stored_bytes() + stored);
  }
  return stored;
}

}  // namespace evenfs::server
