#pragma once

#include "client/write/chunked_batch.h"
#include "proto/mount.pb.h"

namespace evenfs::client {

// Adds the batch's inodes and directory entries to a request that already lists its chunks.
// `index_of` maps each chunk of the batch to its index in the request. A run that includes a hinted
// chunk is sent in run-length form.
void DescribeChanges(const ChunkedBatch& chunked, std::span<const uint32_t> index_of,
                     pb::CommitRequest& request);

}  // namespace evenfs::client
