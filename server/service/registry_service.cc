#include "server/service/registry_service.h"

#include "common/rpc/settings.h"

namespace evenfs::server {

grpc::Status RegistryService::Join(grpc::ServerContext* /*context*/, const pb::JoinRequest* request,
                                   pb::JoinResponse* response) {
  return rpc::ToGrpc(registry_.Join(*request, *response));
}

grpc::Status RegistryService::Heartbeat(grpc::ServerContext* /*context*/, Stream* stream) {
  pb::HeartbeatRequest request;
  pb::HeartbeatResponse response;
  const uint64_t connection = RandomNumber() | 1;
  NodeId node{};
  absl::Status status;
  while (stream->Read(&request)) {
    node = NodeId{request.node()};
    status = registry_.Report(request, connection, response);
    if (!status.ok() || !stream->Write(response)) break;
  }
  registry_.Disconnect(node, connection);
  return rpc::ToGrpc(status);
}

}  // namespace evenfs::server
