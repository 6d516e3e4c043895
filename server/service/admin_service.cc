#include "server/service/admin_service.h"

#include "common/base/units.h"
#include "common/rpc/settings.h"
#include "server/check/check.h"
#include "server/members/space.h"

namespace evenfs::server {

grpc::Status AdminService::GetStatus(grpc::ServerContext* /*context*/,
                                     const pb::GetStatusRequest* request,
                                     pb::GetStatusResponse* response) {
  return rpc::ToGrpc(Describe(*request, *response));
}

grpc::Status AdminService::Check(grpc::ServerContext* context, const pb::CheckRequest* request,
                                 pb::CheckResponse* response) {
  const auto check = [&] {
    const std::unique_ptr<Reader> reader = metadata_.Snapshot();
    ASSIGN_OR_RETURN(const auto nodes, registry_.Nodes());
    Inspection inspection(*reader, [&] { return context->IsCancelled(); }, *response);
    RETURN_IF_ERROR(CheckNames(inspection));
    RETURN_IF_ERROR(CheckContent(inspection));
    return CheckShards(inspection, metadata_, nodes, request->deep());
  };
  return rpc::ToGrpc(check());
}

absl::Status AdminService::Describe(const pb::GetStatusRequest& request,
                                    pb::GetStatusResponse& response) {
  ASSIGN_OR_RETURN(const auto nodes, registry_.Nodes());
  ASSIGN_OR_RETURN(const uint64_t metadata_room, metadata_.Room());
  if (request.with_mounts()) RETURN_IF_ERROR(roster_.Describe(response));
  *response.mutable_volume() = metadata_.volume();
  *response.mutable_ledger() = metadata_.ledger();
  response.mutable_nodes()->Add(nodes.begin(), nodes.end());
  *response.mutable_space() = MeasureSpace(nodes, response.volume().options(), response.ledger());
  response.set_mount_calls(mounts_.calls());
  response.set_metadata_disk_full(metadata_room < kMiB);
  return absl::OkStatus();
}

}  // namespace evenfs::server
