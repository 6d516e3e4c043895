#pragma once

#include "proto/snapshots.pb.h"
#include "server/chunks/pins.h"
#include "server/sessions/lease_table.h"
#include "server/snapshots/tree_copy_lock.h"

namespace evenfs::server {

// Makes a writable copy of a file or a directory in a snapshot, under a new name. The whole tree
// appears in one commit. No file data is moved, because the new files share the snapshot's chunks.
absl::Status RestoreSnapshot(Metadata& metadata, Pins& pins, TreeCopyLock& tree_copy_lock,
                             LeaseTable& leases, const pb::RestoreSnapshotRequest& request,
                             const std::function<bool()>& cancelled,
                             pb::RestoreSnapshotResponse& response);

}  // namespace evenfs::server
