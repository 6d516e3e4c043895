#pragma once

#include <span>

#include "server/chunks/chunk_table.h"

namespace evenfs::server {

// Whether a file system could have given an inode these attributes.
bool IsPossible(const pb::Attributes& attributes);
// Fails with InvalidArgument if the chunk has a malformed fingerprint, or is too large.
absl::Status ValidateOffer(const pb::CommitRequest::Chunk& chunk);

// Both fail with InvalidArgument for a batch that no real mount would send: one that would use
// memory out of proportion to the request's size, or store records that other mounts could not use.
absl::Status ValidateBatch(const pb::CommitRequest& batch);
absl::Status ValidateExtents(const Reader& reader, const pb::CommitRequest& batch,
                             std::span<const ChunkTable::Chunk> chunks);

}  // namespace evenfs::server
