#include "server/service/registry_service.h"

#include "common/rpc/settings.h"

namespace evenfs::server {

grpc::Status RegistryService::Join(grpc::ServerContext* /*context*/, const pb::JoinRequest* request,
                                   pb::JoinResponse* response) {
  return rpc::ToGrpc(registry_.Join(*request, *response));
}

grpc::Status RegistryService::Heartbeat(grpc::ServerContext* /*context*/, Stream* stream) {
  pb::HeartbeatRequest request;
  NodeId node{};
  absl::Status status;
  while (stream->Read(&request)) {
    node = NodeId{request.node()};
    status = registry_.Report(request, stream);
    if (!status.ok() || !stream->Write(pb::HeartbeatResponse())) break;
  }
  registry_.Disconnect(node, stream);
  return rpc::ToGrpc(status);
}

}  // namespace evenfs::server
