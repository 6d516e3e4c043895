#pragma once

#include <optional>
#include <span>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/container/node_hash_map.h"
#include "server/store/schema/chunk_block.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {

// Reads chunk records, and caches a bounded number of blocks. The records must not change while it
// is in use. A returned pointer is valid until the next call.
class ChunkRecords {
 public:
  explicit ChunkRecords(const Reader& reader) : reader_(reader) {}

  // Null if there is no such chunk.
  absl::StatusOr<const ChunkRecord*> Find(ChunkId id);
  absl::StatusOr<const ChunkRecord*> Require(ChunkId id);
  // The chunk must exist.
  absl::StatusOr<ChunkUses> Uses(ChunkId id);

  // Returns one result for each fingerprint. Index lookups are slow, because the keys are
  // scattered, but a backup mostly repeats the order of an earlier one. So this looks up a sample,
  // searches the blocks of the chunks that it found, and uses the index again only for what is
  // left.
  absl::StatusOr<std::vector<std::optional<ChunkId>>> IdsOf(Scope scope, PoolId pool,
                                                            std::span<const Fingerprint> wanted);

  // For a block that has no chunks, these return empty slots and zero counts.
  absl::StatusOr<const ChunkBlock*> Block(uint64_t number);
  absl::StatusOr<const ChunkReferenceCounts*> CountsOfBlock(uint64_t number);

 private:
  // Fills in `ids` at `positions` from the fingerprint index (index_table.h).
  absl::Status LookUp(Scope scope, PoolId pool, std::span<const Fingerprint> wanted,
                      std::vector<size_t> positions, std::span<std::optional<ChunkId>> ids);
  absl::StatusOr<bool> HasLongKeys();

  const Reader& reader_;
  std::optional<bool> has_long_keys_;
  absl::node_hash_map<uint64_t, ChunkBlock> blocks_;
  absl::flat_hash_map<uint64_t, ChunkReferenceCounts> counts_;
};

struct ChunkInStripe {
  ChunkId id{};
  ChunkRecord record;
  ChunkUses uses;
};

// The chunks that lie in the stripe now, referenced or not, in the order of their ids.
absl::StatusOr<std::vector<ChunkInStripe>> ChunksOf(const Reader& reader, StripeId stripe);

// Visits all chunks, in the order of their ids.
absl::Status ForEachChunk(const Reader& reader,
                          const std::function<absl::Status(ChunkId, const ChunkRecord&)>& visit);

// Adds the chunk to the volume's totals of live data, or subtracts it if `sign` is -1. Returns what
// that changes in the live bytes of its stripe.
int64_t CountChunk(const pb::ChunkLocation& chunk, ChunkUses uses, int64_t sign,
                   pb::VolumeCounters& totals);

}  // namespace evenfs::server
