#include "server/service/snapshot_service.h"

#include "server/namespace/confinement.h"
#include "server/namespace/paths.h"
#include "server/namespace/snapshot_directory.h"
#include "server/snapshots/lifecycle.h"
#include "server/snapshots/restore.h"
#include "server/snapshots/snapshot_scheduler.h"

namespace evenfs::server {
namespace {

// Limits what a mount may request. A compromised client must not be able to fill the volume with
// snapshots that are locked for years, or to steer pruning with false dates.
absl::Status CheckMountMayAsk(const pb::CreateSnapshotRequest& request, const DateRange& now) {
  ASSIGN_OR_RETURN(const int64_t end, EndOf(request.lock(), now));
  if (request.seconds() == 0 && absl::FromUnixSeconds(end) <= now.latest + absl::Hours(366 * 24))
    return absl::OkStatus();
  return absl::PermissionDeniedError("--time, and a lock of over 366 days, need an admin token");
}

}  // namespace

rpc::Methods SnapshotService::Methods() {
  return {rpc::Unary(this, &SnapshotService::CreateSnapshot),
          rpc::Unary(this, &SnapshotService::ListSnapshots),
          rpc::Unary(this, &SnapshotService::LockSnapshot),
          rpc::Unary(this, &SnapshotService::DeleteSnapshot),
          rpc::Unary(this, &SnapshotService::RestoreSnapshot),
          rpc::Unary(this, &SnapshotService::SetSchedule)};
}

absl::Status SnapshotService::CreateSnapshot(const rpc::Call& call,
                                             const pb::CreateSnapshotRequest& request,
                                             pb::CreateSnapshotResponse& response) {
  const SnapshotCreator creator{.is_mount = call.caller().is_mount(), .scope = call.caller().scope};
  if (creator.is_mount) RETURN_IF_ERROR(CheckMountMayAsk(request, metadata_.now()));
  ASSIGN_OR_RETURN(*response.mutable_snapshot(), TakeSnapshot(metadata_, pins_, tree_copy_lock_,
                                                              creator, request, call.cancelled()));
  response.mutable_snapshot()->clear_ancestors();
  response.set_backup_problem(Message(backup_writer_.AwaitLatest(call.cancelled())));
  return absl::OkStatus();
}

absl::Status SnapshotService::ListSnapshots(const rpc::Call& call,
                                            const pb::ListSnapshotsRequest& request,
                                            pb::ListSnapshotsResponse& response) {
  const std::unique_ptr<Reader> reader = metadata_.Snapshot();
  const DateRange now = metadata_.now();
  response.set_earliest_seconds(absl::ToUnixSeconds(now.earliest));
  response.set_latest_seconds(absl::ToUnixSeconds(now.latest));
  response.set_wall_seconds(absl::ToUnixSeconds(now.wall));
  InodeId within = kRootInode;
  if (request.has_within()) {
    RETURN_IF_ERROR(Confinement(*reader, call.caller().scope).Check(request.within()));
    ASSIGN_OR_RETURN(const pb::InodeRecord directory, FindDirectory(*reader, request.within()));
    RETURN_IF_ERROR(CheckNotInSnapshot(directory));
    within = InodeId{directory.attributes().inode()};
  }
  // Snapshots are matched both by inode and by path, because the directory may have been moved
  // since, or deleted and created again.
  const std::string prefix = within == kRootInode ? "/" : PathOf(*reader, within) + "/";
  ASSIGN_OR_RETURN(auto snapshots, ReadSnapshots(*reader, call.caller().scope));
  for (pb::Snapshot& snapshot : snapshots) {
    if (std::ranges::count(snapshot.ancestors(), Raw(within)) == 0 &&
        !(snapshot.path() + "/").starts_with(prefix))
      continue;
    snapshot.clear_ancestors();
    *response.add_snapshots() = std::move(snapshot);
  }
  if (call.caller().is_mount()) return absl::OkStatus();
  ASSIGN_OR_RETURN(const auto schedules, ReadSchedules(*reader));
  for (const pb::Schedule& schedule : schedules) {
    if ((schedule.path() + "/").starts_with(prefix)) *response.add_schedules() = schedule;
  }
  return absl::OkStatus();
}

absl::Status SnapshotService::LockSnapshot(const rpc::Call& call,
                                           const pb::LockSnapshotRequest& request,
                                           pb::LockSnapshotResponse& response) {
  RETURN_IF_ERROR(metadata_.Commit([&](Transaction& transaction) {
    ASSIGN_OR_RETURN(*response.mutable_snapshot(), server::LockSnapshot(transaction, request));
    return absl::OkStatus();
  }));
  response.set_backup_problem(Message(backup_writer_.AwaitLatest(call.cancelled())));
  return absl::OkStatus();
}

absl::Status SnapshotService::DeleteSnapshot(const rpc::Call& /*call*/,
                                             const pb::DeleteSnapshotRequest& request,
                                             pb::DeleteSnapshotResponse& /*response*/) {
  return metadata_.Commit([&](Transaction& transaction) {
    return server::DeleteSnapshot(transaction, InodeId{request.root()});
  });
}

absl::Status SnapshotService::RestoreSnapshot(const rpc::Call& call,
                                              const pb::RestoreSnapshotRequest& request,
                                              pb::RestoreSnapshotResponse& response) {
  RETURN_IF_ERROR(server::RestoreSnapshot(metadata_, pins_, tree_copy_lock_, leases_, request,
                                          call.cancelled(), response));
  response.set_backup_problem(Message(backup_writer_.AwaitLatest(call.cancelled())));
  return absl::OkStatus();
}

absl::Status SnapshotService::SetSchedule(const rpc::Call& /*call*/,
                                          const pb::SetScheduleRequest& request,
                                          pb::SetScheduleResponse& /*response*/) {
  return metadata_.Commit(
      [&](Transaction& transaction) { return server::SetSchedule(transaction, request); });
}

}  // namespace evenfs::server
