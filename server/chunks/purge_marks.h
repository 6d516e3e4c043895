#pragma once

#include <functional>

#include "absl/container/btree_map.h"
#include "server/chunks/chunk_records.h"
#include "server/store/metadata.h"

namespace evenfs::server {

// A purge marks the chunks of the files that it removes. Collection erases a marked chunk from the
// nodes as soon as nothing refers to it, however little space that frees, and then deletes the
// mark. Marks are stored, so a crash cannot leave the content behind unnoticed.

// A set of chunks, which is small where their ids are consecutive.
class ChunkSet {
 public:
  void Add(ChunkId chunk) { blocks_[BlockOf(chunk)] |= 1U << SlotOf(chunk); }
  void DropLastBlock() { blocks_.erase(std::prev(blocks_.end())); }
  bool Has(ChunkId chunk) const;
  uint64_t size() const;
  bool empty() const { return blocks_.empty(); }
  // A bit for each chunk, by its block.
  const absl::btree_map<uint64_t, uint32_t>& blocks() const { return blocks_; }

 private:
  absl::btree_map<uint64_t, uint32_t> blocks_;
};

// Most of a delta's content lies in its base, so a purge marks that too, unless a file has it.
// Returns the base if that is so, and otherwise 0.
absl::StatusOr<ChunkId> FindBaseWithoutFile(ChunkId chunk, ChunkRecords& records);

absl::Status AddPurgeMarks(Metadata& metadata, uint64_t purge, const ChunkSet& chunks);
// Visits the marks under `prefix`, which is that of all purges or of one.
absl::Status ForEachPurgeMark(const Reader& reader, std::string_view prefix,
                              const std::function<absl::Status(ChunkId, uint64_t purge)>& visit);
// Removes the marks of all purges from these chunks.
absl::Status RemovePurgeMarks(Metadata& metadata, const ChunkSet& chunks);

}  // namespace evenfs::server
