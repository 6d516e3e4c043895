#pragma once

#include "proto/snapshots.pb.h"
#include "server/core.h"
#include "server/mounts/lease_table.h"

namespace evenfs::server {

// Makes a writable copy of a snapshot's directory under a new name, where it appears whole. It
// moves no data.
absl::Status RestoreSnapshot(Core& core, LeaseTable& leases,
                             const pb::RestoreSnapshotRequest& request,
                             const std::function<bool()>& cancelled,
                             pb::RestoreSnapshotResponse& response);

}  // namespace evenfs::server
