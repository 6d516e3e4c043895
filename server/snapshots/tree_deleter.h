#pragma once

#include "server/snapshots/tree_copy_lock.h"
#include "server/store/metadata.h"

namespace evenfs::server {

// Deletes one commit's worth of a detached tree that is not being built, or else of the unused tree
// blocks. Returns whether there was anything to delete.
absl::StatusOr<bool> DeleteDetachedTreeStep(Metadata& metadata, TreeCopyLock& tree_copy_lock);

}  // namespace evenfs::server
