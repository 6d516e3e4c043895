#pragma once

#include "proto/mount.pb.h"
#include "server/chunks/chunk_index.h"

namespace evenfs::server {

bool HasShorthand(const pb::CommitRequest& batch);

// The batch as a mount that remembered no chunks would have sent it, so that it meets the same
// checks. Nothing, if a reference is stale.
absl::StatusOr<std::optional<pb::CommitRequest>> InLonghand(pb::CommitRequest batch,
                                                            ChunkIndex& index);

}  // namespace evenfs::server
