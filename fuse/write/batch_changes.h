#pragma once

#include "client/write/chunked_batch.h"
#include "proto/mount.pb.h"

namespace evenfs::fuse {

// Adds the batch's inodes and names to a request that has its chunks. `index_of` says where each
// chunk of the batch is among those. Files that use references get their runs abridged.
void DescribeChanges(const CutBatch& cut, std::span<const uint32_t> index_of,
                     pb::CommitRequest& request);

}  // namespace evenfs::fuse
