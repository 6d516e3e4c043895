// Applies the inodes and entries of a commit to the tree.
#pragma once

#include <span>

#include "common/base/lease_units.h"
#include "proto/mount.pb.h"
#include "server/chunks/chunk_table.h"

namespace evenfs::server {

// Returns the leases that a mount must hold to commit the changes.
Leases LeasesFor(const pb::CommitRequest& changes);

// Fails with a ConflictError if the changes do not start from what is stored. Lists in the response
// the inodes whose resulting attributes differ from what the mount expects.
absl::Status ApplyChanges(Transaction& transaction, const pb::CommitRequest& changes,
                          std::span<const ChunkTable::Chunk> chunks, ChunkTable& table,
                          const std::string& mount, pb::CommitResponse& response);

}  // namespace evenfs::server
