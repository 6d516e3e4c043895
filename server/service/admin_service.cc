#include "server/service/admin_service.h"

#include "common/rpc/settings.h"
#include "server/members/space.h"

namespace evenfs::server {

grpc::Status AdminService::GetStatus(grpc::ServerContext* /*context*/,
                                     const pb::GetStatusRequest* /*request*/,
                                     pb::GetStatusResponse* response) {
  const auto nodes = registry_.Nodes();
  if (!nodes.ok()) return rpc::ToGrpc(nodes.status());
  *response->mutable_volume() = metadata_.volume();
  *response->mutable_ledger() = metadata_.ledger();
  response->mutable_nodes()->Add(nodes->begin(), nodes->end());
  *response->mutable_space() =
      MeasureSpace(*nodes, response->volume().options(), response->ledger());
  response->set_mount_calls(mounts_.calls());
  return grpc::Status::OK;
}

}  // namespace evenfs::server
