// Chunk records are stored in blocks of consecutive ids, because RocksDB's cost is per key. Ids
// rise in write order, so a backup, later backups of the same data and a restore all use runs of
// consecutive ids. Reference counts have a key of their own, because they are all that a repeated
// backup changes.
#pragma once

#include <array>
#include <optional>

#include "absl/status/statusor.h"
#include "common/base/ids.h"
#include "common/chunk/fingerprint.h"
#include "common/chunk/sketch.h"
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
  PoolId pool{};    // A chunk never moves to another pool.
  Sketch sketch{};  // 0 for a delta, which cannot be a base.
};

// What refers to a chunk. It is live, and is kept, for as long as anything does.
struct ChunkUses {
  bool any() const { return slices > 0 || deltas > 0; }

  uint64_t slices = 0;
  uint64_t deltas = 0;  // The live chunks that have this one as their base.
};

using ChunkBlock = std::array<std::optional<ChunkRecord>, kChunksInBlock>;
using ChunkReferenceCounts = std::array<ChunkUses, kChunksInBlock>;

bool IsEmpty(const ChunkBlock& block);

pb::ChunkBlock EncodeBlock(const ChunkBlock& block);
pb::ChunkReferenceCounts EncodeReferenceCounts(const ChunkReferenceCounts& counts);

// These fail with DataLoss if a list has the wrong length.
absl::StatusOr<ChunkBlock> DecodeBlock(const pb::ChunkBlock& encoded);
absl::StatusOr<ChunkReferenceCounts> DecodeReferenceCounts(const pb::ChunkReferenceCounts& encoded);

}  // namespace evenfs::server
