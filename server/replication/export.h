// The source's side of a replication, which only reads.
#pragma once

#include "proto/replication.pb.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {

absl::StatusOr<pb::Exports> ListExports(const Reader& reader,
                                        const pb::ListExportsRequest& request);

// Fails with NotFound if a block is gone, as it is once its snapshots have been deleted.
absl::StatusOr<pb::ExportedBlocks> ExportBlocks(const Reader& reader,
                                                const pb::ExportBlocksRequest& request);

}  // namespace evenfs::server
