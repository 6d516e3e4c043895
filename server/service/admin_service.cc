#include "server/service/admin_service.h"

#include "common/text/volume_path.h"
#include "server/maintenance/check/check.h"
#include "server/namespace/footprint.h"
#include "server/namespace/paths.h"
#include "server/nodes/node_records.h"
#include "server/snapshots/policies.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {

rpc::Methods AdminService::Methods() {
  return {
      rpc::Unary(this, &AdminService::GetStatus),    rpc::Unary(this, &AdminService::Check),
      rpc::Unary(this, &AdminService::RunJob),       rpc::Unary(this, &AdminService::SetNode),
      rpc::Unary(this, &AdminService::ProbeNodes),   rpc::Unary(this, &AdminService::GetFootprint),
      rpc::Unary(this, &AdminService::GetOwnStatus), rpc::Unary(this, &AdminService::AddDrive)};
}

absl::Status AdminService::GetStatus(const rpc::Call& call, const pb::GetStatusRequest& request,
                                     pb::GetStatusResponse& response) {
  if (const Leadership* leadership = metadata_.leadership())
    RETURN_IF_ERROR(leadership->Describe(response));
  return Describe(request, call.cancelled(), response);
}

absl::Status AdminService::Describe(const pb::GetStatusRequest& request,
                                    const std::function<bool()>& cancelled,
                                    pb::GetStatusResponse& response) {
  scheduler_.Describe(response);
  response.set_mount_calls(mount_calls_.count());
  return monitor_.Describe(request, cancelled, response);
}

absl::Status AdminService::GetOwnStatus(const rpc::Call& call,
                                        const pb::GetOwnStatusRequest& /*request*/,
                                        pb::GetOwnStatusResponse& response) {
  RETURN_IF_ERROR(metadata_.CheckNotHung());
  pb::GetStatusResponse status;
  RETURN_IF_ERROR(monitor_.Describe(pb::GetStatusRequest(), call.cancelled(), status));
  response.set_volume(status.volume().id());
  response.set_health(status.health().state());
  response.set_available_bytes(status.space().available_bytes());

  const std::unique_ptr<Reader> reader = metadata_.Snapshot();
  const InodeId root = RootOf(call.caller().scope);
  response.set_directory(PathOf(*reader, root));
  ASSIGN_OR_RETURN(const auto policies, ReadPolicies(*reader));
  ASSIGN_OR_RETURN(const auto catalog, SnapshotCatalog::Of(*reader));
  status.clear_backups();
  DescribeBackups(policies, catalog.get(), status);
  for (const pb::BackupStatus& backup : status.backups()) {
    if (!IsAtOrBelow(backup.path(), response.directory())) continue;
    *response.add_backups() = backup;
    response.set_snapshots(response.snapshots() + catalog->OfPath(backup.path()).size());
  }
  return absl::OkStatus();
}

absl::Status AdminService::AddDrive(const rpc::Call& /*call*/, const pb::AddDriveRequest& request,
                                    pb::AddDriveResponse& response) {
  if (drives_ == nullptr) {
    return absl::FailedPreconditionError(
        "this server runs no nodes itself; start 'evenfs serve node --data DIR' for the drive");
  }
  RETURN_IF_ERROR(metadata_.CheckNotHung());
  ASSIGN_OR_RETURN(response, drives_->Add(request));
  return absl::OkStatus();
}

absl::Status AdminService::Check(const rpc::Call& call, const pb::CheckRequest& request,
                                 pb::CheckResponse& response) {
  RETURN_IF_ERROR(metadata_.CheckNotHung());
  const auto cancelled = call.cancelled();
  const std::unique_ptr<Reader> reader = metadata_.Snapshot();
  CheckRun run(*reader, cancelled, response);
  RETURN_IF_ERROR(CheckNamespace(run));
  RETURN_IF_ERROR(CheckContent(run));
  Dispatcher dispatcher(metadata_, registry_, cancelled);
  RETURN_IF_ERROR(CheckShards(run, metadata_, dispatcher, request.deep()));
  if (!request.confirm_salvage() || response.contradictions() > 0) return absl::OkStatus();
  response.set_salvage_confirmed(metadata_.counters().salvaged());
  return metadata_.Commit([](Transaction& transaction) {
    if (transaction.counters().salvaged()) transaction.Delete(std::string(keys::kStale));
    transaction.counters().clear_salvaged();
    return absl::OkStatus();
  });
}

absl::Status AdminService::RunJob(const rpc::Call& /*call*/, const pb::RunJobRequest& request,
                                  pb::RunJobResponse& response) {
  RETURN_IF_ERROR(metadata_.CheckNotHung());
  ASSIGN_OR_RETURN(*response.mutable_progress(), scheduler_.Run(request.order()));
  if (drives_ != nullptr && request.order().kind() == pb::JOB_KIND_REMOVE)
    return drives_->ReleaseRemoved();
  return absl::OkStatus();
}

absl::Status AdminService::SetNode(const rpc::Call& /*call*/, const pb::SetNodeRequest& request,
                                   pb::SetNodeResponse& /*response*/) {
  pb::NodeRecord node;
  const absl::Status status = metadata_.Commit([&](Transaction& transaction) {
    ASSIGN_OR_RETURN(node, server::SetNode(transaction, request));
    return absl::OkStatus();
  });
  if (status.ok()) registry_.AwaitCapacity(node);
  return status;
}

absl::Status AdminService::ProbeNodes(const rpc::Call& call,
                                      const pb::ProbeNodesRequest& /*request*/,
                                      pb::ProbeNodesResponse& response) {
  return prober_.ProbeAll(call.cancelled(), response);
}

absl::Status AdminService::GetFootprint(const rpc::Call& call,
                                        const pb::GetFootprintRequest& request,
                                        pb::GetFootprintResponse& response) {
  ASSIGN_OR_RETURN(const auto nodes, registry_.Nodes());
  const std::unique_ptr<Reader> reader = metadata_.Snapshot();
  ASSIGN_OR_RETURN(const InodeId root, request.inode() != 0 ? InodeId{request.inode()}
                                                            : FindPath(*reader, request.path()));
  return MeasureFootprint(*reader, root, nodes, call.cancelled(), response);
}

}  // namespace evenfs::server
