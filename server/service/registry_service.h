#pragma once

#include "common/rpc/method.h"
#include "server/auth/authority.h"
#include "server/nodes/registry.h"

namespace evenfs::server {

// Answers the nodes. Thread-safe.
class RegistryService {
 public:
  // Without TLS, `authority` is null.
  RegistryService(Registry& registry, Authority* authority)
      : registry_(registry), authority_(authority) {}

  // The service must outlive the use of its methods.
  rpc::Methods Methods();

 private:
  absl::Status Join(const rpc::Call& call, const pb::JoinRequest& request,
                    pb::JoinResponse& response);
  absl::Status Heartbeat(rpc::Call& call);
  absl::Status GetClearance(const rpc::Call& call, const pb::GetClearanceRequest& request,
                            pb::NodeCredentials& response);
  absl::Status ListNodes(const rpc::Call& call, const pb::ListNodesRequest& request,
                         pb::ClusterState& response);

  Registry& registry_;
  Authority* const authority_;
};

// The error with which a server without TLS refuses calls about tokens or certificates.
absl::Status NoAuthority();

}  // namespace evenfs::server
