#pragma once

#include "server/snapshots/tree_copy_lock.h"
#include "server/store/metadata.h"

namespace evenfs::server {

// Deletes one commit's worth of a detached tree that is not being built. Returns whether there was
// such a tree.
absl::StatusOr<bool> DeleteDetachedTreeStep(Metadata& metadata, TreeCopyLock& tree_copy_lock);

}  // namespace evenfs::server
