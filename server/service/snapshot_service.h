#pragma once

#include "common/rpc/method.h"
#include "proto/snapshots.pb.h"
#include "server/chunks/pins.h"
#include "server/recovery/backup_writer.h"
#include "server/sessions/lease_table.h"
#include "server/snapshots/tree_copy_lock.h"

namespace evenfs::server {

// Answers `evenfs snapshot`. Thread-safe.
class SnapshotService {
 public:
  SnapshotService(Metadata& metadata, Pins& pins, TreeCopyLock& tree_copy_lock,
                  MetadataBackupWriter& backup_writer, LeaseTable& leases)
      : metadata_(metadata),
        pins_(pins),
        tree_copy_lock_(tree_copy_lock),
        backup_writer_(backup_writer),
        leases_(leases) {}

  // The service must outlive the use of its methods.
  rpc::Methods Methods();

 private:
  absl::Status CreateSnapshot(const rpc::Call& call, const pb::CreateSnapshotRequest& request,
                              pb::CreateSnapshotResponse& response);
  absl::Status ListSnapshots(const rpc::Call& call, const pb::ListSnapshotsRequest& request,
                             pb::ListSnapshotsResponse& response);
  absl::Status GetGuards(const rpc::Call& call, const pb::GetGuardsRequest& request,
                         pb::GetGuardsResponse& response);
  absl::Status LockSnapshot(const rpc::Call& call, const pb::LockSnapshotRequest& request,
                            pb::LockSnapshotResponse& response);
  absl::Status DeleteSnapshot(const rpc::Call& call, const pb::DeleteSnapshotRequest& request,
                              pb::DeleteSnapshotResponse& response);
  absl::Status RestoreSnapshot(const rpc::Call& call, const pb::RestoreSnapshotRequest& request,
                               pb::RestoreSnapshotResponse& response);
  absl::Status SetSchedule(const rpc::Call& call, const pb::SetScheduleRequest& request,
                           pb::SetScheduleResponse& response);

  Metadata& metadata_;
  Pins& pins_;
  TreeCopyLock& tree_copy_lock_;
  MetadataBackupWriter& backup_writer_;
  LeaseTable& leases_;
};

}  // namespace evenfs::server
