#pragma once

#include <span>

#include "server/chunks/chunk_table.h"

namespace evenfs::server {

// Both fail with InvalidArgument for a batch that no real mount would send: one that would use
// memory out of proportion to the request's size, or store records that other mounts could not use.
absl::Status ValidateBatch(const pb::CommitRequest& batch);
absl::Status ValidateExtents(const Reader& reader, const pb::CommitRequest& batch,
                             std::span<const ChunkTable::Chunk> chunks);

}  // namespace evenfs::server
