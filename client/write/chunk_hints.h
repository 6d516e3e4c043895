#pragma once

#include "client/write/chunked_batch.h"
#include "client/write/known_chunks.h"
#include "proto/mount.pb.h"

namespace evenfs::client {

// A compact replacement for the fingerprints of one file's chunks: the ids that the mount remembers
// for them, and a digest of the fingerprints that lets the server verify those ids.
struct FileHint {
  pb::ChunkHint hint;
  std::vector<uint32_t> positions;  // The indexes of those chunks in the batch.
};

// Whether the chunk's file is large enough for hints to pay off. For a small file, the attributes
// cost as much to send as the fingerprints.
bool IsWorthRemembering(const ChunkedBatch& chunked, const ChunkedBatch::Chunk& chunk);

// Returns a hint for each large file whose chunks are almost all known. A file with more changes is
// sent by fingerprint, because placement needs the server's answer on where its old chunks lie.
std::vector<FileHint> FindHints(const ChunkedBatch& chunked, const KnownChunks& known);

}  // namespace evenfs::client
