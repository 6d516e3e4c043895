#include "server/service/registry_service.h"

#include "absl/cleanup/cleanup.h"

namespace evenfs::server {

absl::Status NoAuthority() {
  return absl::FailedPreconditionError(
      "this server uses no tokens; start it with a TCP address in --listen, and without "
      "--insecure");
}

rpc::Methods RegistryService::Methods() {
  return {rpc::Unary(this, &RegistryService::Join),
          {pb::HeartbeatRequest::descriptor(), std::bind_front(&RegistryService::Heartbeat, this)},
          rpc::Unary(this, &RegistryService::GetClearance),
          rpc::Unary(this, &RegistryService::ListNodes)};
}

absl::Status RegistryService::Join(const rpc::Call& call, const pb::JoinRequest& request,
                                   pb::JoinResponse& response) {
  return registry_.Join(request, call.program(), response);
}

absl::Status RegistryService::Heartbeat(rpc::Call& call) {
  const uint64_t connection = RandomNumber() | 1;
  NodeId node{};
  const absl::Cleanup disconnect = [&] { registry_.Disconnect(node, connection); };
  pb::HeartbeatRequest request;
  pb::HeartbeatResponse response;
  do {
    ASSIGN_OR_RETURN(const bool more, call.Read(request));
    if (!more) break;
    node = NodeId{request.node()};
    RETURN_IF_ERROR(registry_.Report(request, connection, response));
    if (authority_ == nullptr) continue;
    RETURN_IF_ERROR(authority_->FollowClock());
    response.set_access_list_version(authority_->access_control().version());
  } while (call.Write(response));
  return absl::OkStatus();
}

absl::Status RegistryService::GetClearance(const rpc::Call& call,
                                           const pb::GetClearanceRequest& /*request*/,
                                           pb::NodeCredentials& response) {
  if (authority_ == nullptr) return NoAuthority();
  response = authority_->IssueCredentials(call.caller().key);
  return absl::OkStatus();
}

absl::Status RegistryService::ListNodes(const rpc::Call& /*call*/,
                                        const pb::ListNodesRequest& /*request*/,
                                        pb::ClusterState& response) {
  ASSIGN_OR_RETURN(const auto nodes, registry_.Nodes());
  response = AddressesOf(nodes);
  return absl::OkStatus();
}

}  // namespace evenfs::server
