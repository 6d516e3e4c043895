#pragma once

#include <array>

#include "absl/container/btree_map.h"
#include "server/store/schema/chunk_block.h"
#include "server/store/transaction.h"

namespace evenfs::server {

// Maps the source's chunk ids to the target's. With it, a page that has come from the source can be
// translated without the fingerprints of its chunks having to cross the link again.
//
// An entry holds no reference, so the chunk that it names may have been collected. Its id is then
// never used again. It caches all that it reads, so use one for a single call only.
class ChunkMap {
 public:
  struct Entry {
    ChunkId id{};  // 0 if the map has no entry.
    uint32_t mark = 0;
  };

  ChunkMap(const Reader& reader, uint64_t lineage) : reader_(reader), lineage_(lineage) {}

  absl::StatusOr<Entry> Find(ChunkId source_id);
  absl::Status Set(ChunkId source_id, Entry entry);
  // Writes what Set has changed.
  void Flush(Transaction& transaction) const;

  // Looks at a bounded number of blocks, of all maps, from `key` on, and deletes those whose chunks
  // are all gone. Returns the key at which to go on next time.
  static absl::StatusOr<std::string> Sweep(Transaction& transaction, const std::string& key);

 private:
  struct Block {
    std::array<Entry, kChunksInBlock> entries;
    bool changed = false;
  };

  static absl::StatusOr<Block> Decode(const pb::ChunkMapBlock& stored);
  absl::StatusOr<Block*> Load(uint64_t number);

  const Reader& reader_;
  const uint64_t lineage_;
  absl::btree_map<uint64_t, Block> blocks_;
};

}  // namespace evenfs::server
