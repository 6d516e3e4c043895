// The store keeps chunks in blocks of neighbouring ids. Ids rise in write order, so a backup, its
// repeats and its restore all want runs of neighbours, and RocksDB's cost is by the key. Reference
// counts lie apart, for they are all that a repeat changes.
#pragma once

#include <array>
#include <optional>

#include "absl/status/statusor.h"
#include "common/base/ids.h"
#include "common/chunk/fingerprint.h"
#include "proto/records.pb.h"

namespace evenfs::server {

inline constexpr uint64_t kChunksInBlock = 32;

inline uint64_t BlockOf(ChunkId id) { return Raw(id) / kChunksInBlock; }
inline uint64_t SlotOf(ChunkId id) { return Raw(id) % kChunksInBlock; }
inline ChunkId ChunkAt(uint64_t block, uint64_t slot) {
  return ChunkId{block * kChunksInBlock + slot};
}

struct ChunkRecord {
  Fingerprint fingerprint;
  pb::ChunkLocation location;
  Scope scope{};
  PoolId pool{};  // It never leaves that.
};

using ChunkBlock = std::array<std::optional<ChunkRecord>, kChunksInBlock>;
using ChunkUses = std::array<uint64_t, kChunksInBlock>;

bool IsEmpty(const ChunkBlock& block);

pb::ChunkBlock EncodeBlock(const ChunkBlock& block);
pb::ChunkUses EncodeUses(const ChunkUses& uses);

// These fail with DataLoss if a list has the wrong length.
absl::StatusOr<ChunkBlock> DecodeBlock(const pb::ChunkBlock& encoded);
absl::StatusOr<ChunkUses> DecodeUses(const pb::ChunkUses& encoded);

}  // namespace evenfs::server
