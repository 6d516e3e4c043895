#pragma once

#include "common/rpc/method.h"
#include "proto/policies.pb.h"
#include "server/recovery/backup_writer.h"

namespace evenfs::server {

// Answers `evenfs policy`. Thread-safe.
class PolicyService {
 public:
  PolicyService(Metadata& metadata, MetadataBackupWriter& backup_writer)
      : metadata_(metadata), backup_writer_(backup_writer) {}

  // The service must outlive the use of its methods.
  rpc::Methods Methods();

 private:
  absl::Status SetPolicy(const rpc::Call& call, const pb::SetPolicyRequest& request,
                         pb::SetPolicyResponse& response);
  absl::Status RemovePolicy(const rpc::Call& call, const pb::RemovePolicyRequest& request,
                            pb::RemovePolicyResponse& response);
  absl::Status ListPolicies(const rpc::Call& call, const pb::ListPoliciesRequest& request,
                            pb::ListPoliciesResponse& response);

  Metadata& metadata_;
  MetadataBackupWriter& backup_writer_;
};

}  // namespace evenfs::server
