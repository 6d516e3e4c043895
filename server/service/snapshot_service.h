#pragma once

#include "common/rpc/method.h"
#include "proto/snapshots.pb.h"
#include "server/core.h"
#include "server/mounts/lease_table.h"

namespace evenfs::server {

// Answers `evenfs snapshot`. Thread-safe.
class SnapshotService {
 public:
  SnapshotService(Core& core, LeaseTable& leases) : core_(core), leases_(leases) {}

  // The service must outlive their use.
  rpc::Methods Methods();

 private:
  absl::Status CreateSnapshot(const rpc::Call& call, const pb::CreateSnapshotRequest& request,
                              pb::CreateSnapshotResponse& response);
  absl::Status ListSnapshots(const rpc::Call& call, const pb::ListSnapshotsRequest& request,
                             pb::ListSnapshotsResponse& response);
  absl::Status LockSnapshot(const rpc::Call& call, const pb::LockSnapshotRequest& request,
                            pb::LockSnapshotResponse& response);
  absl::Status DeleteSnapshot(const rpc::Call& call, const pb::DeleteSnapshotRequest& request,
                              pb::DeleteSnapshotResponse& response);
  absl::Status RestoreSnapshot(const rpc::Call& call, const pb::RestoreSnapshotRequest& request,
                               pb::RestoreSnapshotResponse& response);
  absl::Status SetSchedule(const rpc::Call& call, const pb::SetScheduleRequest& request,
                           pb::SetScheduleResponse& response);

  Core& core_;
  LeaseTable& leases_;
};

}  // namespace evenfs::server
