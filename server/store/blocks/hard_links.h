#pragma once

#include <functional>

#include "server/store/blocks/tree_block.h"

namespace evenfs::server {

// Builds the map of hard links for the directory `root`, and then the top block. `describe` is
// called with each `hard_link` that the directory has, in ascending order, and returns that file.
// If there are over `max_in_memory` such files, the directory is searched for them several times.
absl::StatusOr<pb::TreeRef> FinishSnapshotTree(
    BlockSink& sink, pb::TreeItem root,
    const std::function<absl::StatusOr<pb::TreeItem>(uint64_t hard_link)>& describe,
    size_t max_in_memory = 1 << 21);

}  // namespace evenfs::server
