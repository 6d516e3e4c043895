// A mount's sessions and batches. The mount's id and a batch's number are its request id.
#pragma once

#include "proto/meta.pb.h"
#include "server/query/chunk_index.h"
#include "server/store/metadata.h"

namespace evenfs::server {

// Shuts out the mount's earlier sessions, so that `last_batch` is the last that they will commit.
absl::Status OpenSession(Metadata& metadata, const pb::OpenSessionRequest& request,
                         pb::OpenSessionResponse& response);

// Fails unless `session` is its mount's latest.
absl::StatusOr<pb::MountRecord> CheckSession(const Reader& reader, const pb::Session& session);

absl::Status ReserveInodes(Metadata& metadata, pb::ReserveInodesResponse& response);

// Commits all of the batch or none of it. A repeat succeeds, and has no second effect.
absl::Status CommitBatch(Metadata& metadata, const NodeSet& up, const pb::CommitRequest& request,
                         pb::CommitResponse& response);

}  // namespace evenfs::server
