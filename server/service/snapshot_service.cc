#include "server/service/snapshot_service.h"

#include "common/crypto/token.h"
#include "common/text/volume_path.h"
#include "server/namespace/confinement.h"
#include "server/namespace/guards.h"
#include "server/namespace/paths.h"
#include "server/namespace/snapshot_directory.h"
#include "server/snapshots/lifecycle.h"
#include "server/snapshots/restore.h"
#include "server/snapshots/snapshot_scheduler.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
rpc::Methods SnapshotService::Methods() {
  return {rpc::Unary(this, &SnapshotService::CreateSnapshot),
          rpc::Unary(this, &SnapshotService::ListSnapshots),
          rpc::Unary(this, &SnapshotService::GetGuards),
          rpc::Unary(this, &SnapshotService::LockSnapshot),
          rpc::Unary(this, &SnapshotService::DeleteSnapshot),
          rpc::Unary(this, &SnapshotService::RestoreSnapshot),
          rpc::Unary(this, &SnapshotService::SetSchedule)};
}

absl::Status SnapshotService::CreateSnapshot(const rpc::Call& call,
                                             const pb::CreateSnapshotRequest& request,
                                             pb::CreateSnapshotResponse& response) {
  const rpc::Caller& caller = call.caller();
  // A compromised client must not be able to steer pruning with false dates.
  if (caller.is_mount() && request.seconds() != 0)
    return absl::PermissionDeniedError("--time needs an admin token");
  const SnapshotCreator creator{.client = caller.is_mount() ? TokenId(caller.key) : "",
                                .scope = caller.scope};
  ASSIGN_OR_RETURN(const pb::Snapshot taken, TakeSnapshot(metadata_, pins_, tree_copy_lock_,
                                                          creator, request, call.cancelled()));
  *response.mutable_snapshot() = ShownPartOf(taken);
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
  const std::string path = PathOf(*reader, within);
  ASSIGN_OR_RETURN(const auto catalog, SnapshotCatalog::Of(*reader));
  for (const pb::Snapshot* snapshot : catalog->all()) {
    const bool is_within = std::ranges::count(snapshot->ancestors(), Raw(within)) > 0 ||
                           IsAtOrBelow(snapshot->path(), path);
    if (is_within && IsVisible(*snapshot, call.caller().scope))
      *response.add_snapshots() = ShownPartOf(*snapshot);
  }
  if (call.caller().is_mount()) return absl::OkStatus();
  ASSIGN_OR_RETURN(const auto schedules, ReadSchedules(*reader));
  for (const pb::Schedule& schedule : schedules) {
    if (IsAtOrBelow(schedule.path(), path)) *response.add_schedules() = schedule;
  }
  return absl::OkStatus();
}

absl::Status SnapshotService::GetGuards(const rpc::Call& call, const pb::GetGuardsRequest& request,
                                        pb::GetGuardsResponse& response) {
  const std::unique_ptr<Reader> reader = metadata_.Snapshot();
  ASSIGN_OR_RETURN(const auto snapshot,
                   reader->Find<pb::Snapshot>(keys::Snapshot(InodeId{request.root()})));
  if (!snapshot || !IsVisible(*snapshot, call.caller().scope))
    return absl::NotFoundError("the snapshot has been deleted");
  ASSIGN_OR_RETURN(*response.mutable_guards(),
                   GuardsWithin(*reader, *snapshot, call.caller().scope));
  return absl::OkStatus();
}

absl::Status SnapshotService::LockSnapshot(const rpc::Call& call,
                                           const pb::LockSnapshotRequest& request,
                                           pb::LockSnapshotResponse& response) {
  RETURN_IF_ERROR(metadata_.Commit([&](Transaction& transaction) {
    ASSIGN_OR_RETURN(const pb::Snapshot locked, server::LockSnapshot(transaction, request));
    *response.mutable_snapshot() = ShownPartOf(locked);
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
