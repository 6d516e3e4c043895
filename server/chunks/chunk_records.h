#pragma once

#include <optional>
#include <span>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/container/node_hash_map.h"
#include "server/store/schema/chunk_block.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {

// Looks chunks up while their records do not change, and remembers a bounded number of blocks. A
// pointer that it gives is valid until the next call.
class ChunkRecords {
 public:
  explicit ChunkRecords(const Reader& reader) : reader_(reader) {}

  // Null if there is no such chunk.
  absl::StatusOr<const ChunkRecord*> Find(ChunkId id);
  absl::StatusOr<const ChunkRecord*> Require(ChunkId id);
  // Of a chunk that exists.
  absl::StatusOr<uint64_t> References(ChunkId id);

  // One answer for each. A backup mostly repeats an earlier one's order, so a sample is looked up
  // in the index, whose keys are scattered, and then only what is not among the neighbours of
  // those.
  absl::StatusOr<std::vector<std::optional<ChunkId>>> IdsOf(Scope scope, PoolId pool,
                                                            std::span<const Fingerprint> wanted);

  // Both are empty for a block that has no chunks.
  absl::StatusOr<const ChunkBlock*> Block(uint64_t number);
  absl::StatusOr<const ChunkUses*> Uses(uint64_t number);

 private:
  const Reader& reader_;
  absl::node_hash_map<uint64_t, ChunkBlock> blocks_;
  absl::flat_hash_map<uint64_t, ChunkUses> uses_;
};

}  // namespace evenfs::server
