#pragma once

#include "common/rpc/method.h"
#include "proto/rules.pb.h"
#include "server/core.h"
#include "server/mounts/lease_table.h"

namespace evenfs::server {

// Answers the commands that make pools, and give directories rules. Thread-safe.
class RuleService {
 public:
  RuleService(Core& core, LeaseTable& leases) : core_(core), leases_(leases) {}

  // The service must outlive their use.
  rpc::Methods Methods();

 private:
  absl::Status CreatePool(const rpc::Call& call, const pb::CreatePoolRequest& request,
                          pb::CreatePoolResponse& response);
  absl::Status DeletePool(const rpc::Call& call, const pb::DeletePoolRequest& request,
                          pb::DeletePoolResponse& response);
  absl::Status BindPool(const rpc::Call& call, const pb::BindPoolRequest& request,
                        pb::BindPoolResponse& response);
  absl::Status SetQuota(const rpc::Call& call, const pb::SetQuotaRequest& request,
                        pb::SetQuotaResponse& response);
  absl::Status ListQuotas(const rpc::Call& call, const pb::ListQuotasRequest& request,
                          pb::ListQuotasResponse& response);

  // Returns the directory. Mounts wait meanwhile.
  absl::StatusOr<pb::InodeRecord> ChangeRules(
      const rpc::Call& call, const pb::Subject& directory,
      const std::function<absl::Status(const Reader&, pb::Realm&)>& change);

  Core& core_;
  LeaseTable& leases_;
};

}  // namespace evenfs::server
