#pragma once

#include <span>

#include "server/namespace/confinement.h"
#include "server/chunks/chunk_table.h"

namespace evenfs::server {

// Rewrites the inodes and entries of a batch whose leases had lapsed, so that it applies to the
// volume as it is now and neither side's data is lost.
//
// What the volume has was written later, and keeps its names. What the batch has in its place is
// kept beside it, with `suffix` added to the name. The lapse's later batches, given the same
// suffix, go on in what this one has put aside.
absl::StatusOr<pb::CommitRequest> Merge(Transaction& transaction, Confinement& confinement,
                                        const pb::CommitRequest& batch,
                                        std::span<const ChunkTable::Chunk> chunks,
                                        const std::string& suffix);

}  // namespace evenfs::server
