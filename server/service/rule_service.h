#pragma once

#include "common/rpc/method.h"
#include "proto/rules.pb.h"
#include "server/nodes/registry.h"
#include "server/sessions/lease_table.h"
#include "server/snapshots/tree_copy_lock.h"

namespace evenfs::server {

// Answers the commands that manage pools, and that set a directory's rules: its quota and its pool.
// Thread-safe.
class RuleService {
 public:
  RuleService(Metadata& metadata, const Registry& registry, TreeCopyLock& tree_copy_lock,
              LeaseTable& leases)
      : metadata_(metadata),
        registry_(registry),
        tree_copy_lock_(tree_copy_lock),
        leases_(leases) {}

  // The service must outlive the use of its methods.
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

  // Applies `change` to the directory's rules, and returns the directory's inode. All leases are
  // recalled meanwhile, so mounts wait.
  absl::StatusOr<pb::InodeRecord> ChangeRules(
      const rpc::Call& call, const pb::Subject& directory,
      const std::function<absl::Status(const Reader&, pb::QuotaRoot&)>& change);

  Metadata& metadata_;
  const Registry& registry_;
  TreeCopyLock& tree_copy_lock_;
  LeaseTable& leases_;
};

}  // namespace evenfs::server
