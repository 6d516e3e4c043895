#pragma once

#include "proto/history.pb.h"
#include "server/chunks/pins.h"
#include "server/snapshots/tree_copy_lock.h"

namespace evenfs::server {

// Removes the matching files from the snapshots of a directory and of those below it, unless they
// are locked. It first marks the files' chunks (server/chunks/purge_marks.h), and then replaces
// each snapshot in one commit. So it can stop at any point, and a repeat finishes the work.
absl::Status Purge(Metadata& metadata, Pins& pins, TreeCopyLock& tree_copy_lock,
                   const pb::PurgeRequest& request, const std::function<bool()>& cancelled,
                   pb::PurgeResponse& response);

}  // namespace evenfs::server
