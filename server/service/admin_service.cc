#include "server/service/admin_service.h"

#include "common/rpc/settings.h"
#include "server/check/check.h"
#include "server/members/node_records.h"
#include "server/query/footprint.h"

namespace evenfs::server {

grpc::Status AdminService::GetStatus(grpc::ServerContext* context,
                                     const pb::GetStatusRequest* request,
                                     pb::GetStatusResponse* response) {
  scheduler_.Describe(*response);
  response->set_mount_calls(mounts_.calls());
  return rpc::ToGrpc(
      monitor_.Describe(*request, [&] { return context->IsCancelled(); }, *response));
}

grpc::Status AdminService::Check(grpc::ServerContext* context, const pb::CheckRequest* request,
                                 pb::CheckResponse* response) {
  const auto cancelled = [&] { return context->IsCancelled(); };
  const auto check = [&] {
    const std::unique_ptr<Reader> reader = core_.metadata.Snapshot();
    Inspection inspection(*reader, cancelled, *response);
    RETURN_IF_ERROR(CheckNames(inspection));
    RETURN_IF_ERROR(CheckContent(inspection));
    Dispatcher dispatcher(core_.metadata, core_.registry, cancelled);
    return CheckShards(inspection, core_.metadata, dispatcher, request->deep());
  };
  return rpc::ToGrpc(check());
}

grpc::Status AdminService::RunJob(grpc::ServerContext* /*context*/,
                                  const pb::RunJobRequest* request, pb::RunJobResponse* response) {
  absl::StatusOr<pb::JobProgress> progress = scheduler_.Run(request->order());
  if (!progress.ok()) return rpc::ToGrpc(progress.status());
  *response->mutable_progress() = *std::move(progress);
  return grpc::Status::OK;
}

grpc::Status AdminService::SetNode(grpc::ServerContext* /*context*/,
                                   const pb::SetNodeRequest* request,
                                   pb::SetNodeResponse* /*response*/) {
  pb::NodeRecord node;
  const absl::Status status = core_.metadata.Commit([&](Transaction& transaction) {
    ASSIGN_OR_RETURN(node, server::SetNode(transaction, *request));
    return absl::OkStatus();
  });
  if (status.ok()) core_.registry.AwaitCapacity(node);
  return rpc::ToGrpc(status);
}

grpc::Status AdminService::ProbeNodes(grpc::ServerContext* context,
                                      const pb::ProbeNodesRequest* /*request*/,
                                      pb::ProbeNodesResponse* response) {
  return rpc::ToGrpc(core_.prober.ProbeAll([&] { return context->IsCancelled(); }, *response));
}

grpc::Status AdminService::GetFootprint(grpc::ServerContext* context,
                                        const pb::GetFootprintRequest* request,
                                        pb::GetFootprintResponse* response) {
  const auto measure = [&] {
    ASSIGN_OR_RETURN(const auto nodes, core_.registry.Nodes());
    return MeasureFootprint(
        *core_.metadata.Snapshot(), InodeId{request->inode()}, nodes,
        [&] { return context->IsCancelled(); }, *response);
  };
  return rpc::ToGrpc(measure());
}

}  // namespace evenfs::server
