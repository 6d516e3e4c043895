#pragma once

#include "proto/mount.pb.h"
#include "server/chunks/chunk_index.h"

namespace evenfs::server {

bool HasHints(const pb::CommitRequest& batch);

// Replaces the batch's hints with fingerprints, and its run-length form with plain lists, so that
// it goes through the same checks as any other batch. Returns nullopt if a hint is stale.
absl::StatusOr<std::optional<pb::CommitRequest>> ExpandHints(pb::CommitRequest batch,
                                                             ChunkIndex& index);

}  // namespace evenfs::server
