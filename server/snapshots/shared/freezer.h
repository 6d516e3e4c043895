#pragma once

#include "proto/records.pb.h"
#include "server/store/blocks/tree_block.h"

namespace evenfs::server {

// Stores the directory `top`, as `view` shows it, as tree blocks, and returns the top block.
//
// `earlier` is a shared snapshot of the same directory, or an empty record. With its help, only the
// entries that have a change mark are read, along with the lists of their directories and the files
// that have hard links. The result is the same without it.
absl::StatusOr<pb::TreeRef> FreezeTree(const Reader& view, const pb::InodeRecord& top,
                                       const pb::Snapshot& earlier, BlockSink& sink);

}  // namespace evenfs::server
