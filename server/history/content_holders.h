#pragma once

#include <functional>

#include "server/chunks/purge_marks.h"

namespace evenfs::server {

// Adds the chunks that have the same fingerprint as one in the set. The same content is stored
// apart for each scope and each pool.
absl::Status AddTwinChunks(const Reader& reader, const std::function<bool()>& cancelled,
                           ChunkSet& chunks);

absl::StatusOr<bool> HasAnyChunk(const Reader& reader, const pb::InodeRecord& file,
                                 const ChunkSet& chunks);
// Calls `visit` with each file that has one of the chunks, until it returns false.
absl::Status FindHolders(const Reader& reader, const ChunkSet& chunks,
                         const std::function<bool()>& cancelled,
                         const std::function<absl::StatusOr<bool>(InodeId)>& visit);

}  // namespace evenfs::server
