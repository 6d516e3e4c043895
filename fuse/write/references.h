#pragma once

#include "client/write/chunked_batch.h"
#include "client/write/known_chunks.h"
#include "proto/mount.pb.h"

namespace evenfs::fuse {

// What a batch says instead of the fingerprints of one file's chunks.
struct FileReference {
  pb::Reference reference;
  std::vector<uint32_t> positions;  // Of those chunks in the batch.
};

// A small file's attributes cost as much as its fingerprints.
bool IsWorthKnowing(const CutBatch& cut, const CutBatch::Chunk& chunk);

// One for each large file that is all but unchanged. Placement needs to hear where the old chunks
// of a changed one lie, so those go by their fingerprints.
std::vector<FileReference> FindReferences(const CutBatch& cut, const KnownChunks& known);

}  // namespace evenfs::fuse
