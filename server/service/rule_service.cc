#include "server/service/rule_service.h"

#include "server/namespace/paths.h"
#include "server/namespace/quotas.h"
#include "server/namespace/rule_change.h"
#include "server/namespace/snapshot_directory.h"
#include "server/nodes/pool_records.h"
#include "server/nodes/space.h"

namespace evenfs::server {

rpc::Methods RuleService::Methods() {
  return {rpc::Unary(this, &RuleService::CreatePool), rpc::Unary(this, &RuleService::DeletePool),
          rpc::Unary(this, &RuleService::BindPool), rpc::Unary(this, &RuleService::SetQuota),
          rpc::Unary(this, &RuleService::ListQuotas)};
}

absl::Status RuleService::CreatePool(const rpc::Call& /*call*/,
                                     const pb::CreatePoolRequest& request,
                                     pb::CreatePoolResponse& /*response*/) {
  return metadata_.Commit(
      [&](Transaction& transaction) { return server::CreatePool(transaction, request); });
}

absl::Status RuleService::DeletePool(const rpc::Call& /*call*/,
                                     const pb::DeletePoolRequest& request,
                                     pb::DeletePoolResponse& /*response*/) {
  return metadata_.Commit([&](Transaction& transaction) -> absl::Status {
    ASSIGN_OR_RETURN(const pb::Pool pool, FindPool(transaction, request.name()));
    RETURN_IF_ERROR(server::DeletePool(transaction, pool));
    return CheckPoolUnbound(transaction, pool);
  });
}

absl::StatusOr<pb::InodeRecord> RuleService::ChangeRules(
    const rpc::Call& call, const pb::Subject& directory,
    const std::function<absl::Status(const Reader&, pb::QuotaRoot&)>& change) {
  // Validate the request first, so that a bad one holds up no mount.
  ASSIGN_OR_RETURN(pb::InodeRecord inode, FindDirectory(*metadata_.Snapshot(), directory));
  RETURN_IF_ERROR(CheckNotInSnapshot(inode));
  pb::QuotaRoot trial;
  RETURN_IF_ERROR(change(*metadata_.Snapshot(), trial));
  // Wait for any restore to end, since the inodes that it has copied already name their quota root.
  ASSIGN_OR_RETURN(const auto guard, tree_copy_lock_.Acquire(call.cancelled()));
  RETURN_IF_ERROR(leases_.RunExclusively(kWholeVolume, call.cancelled(), [&] {
    return ChangeDirectoryRules(metadata_, InodeId{inode.attributes().inode()}, call.cancelled(),
                                change);
  }));
  return inode;
}

absl::Status RuleService::BindPool(const rpc::Call& call, const pb::BindPoolRequest& request,
                                   pb::BindPoolResponse& response) {
  ASSIGN_OR_RETURN(const auto nodes, registry_.Nodes());
  const auto bind = [&](const Reader& reader, pb::QuotaRoot& quota_root) {
    quota_root.clear_pool();
    if (!request.has_pool()) return absl::OkStatus();
    ASSIGN_OR_RETURN(const pb::Pool pool, FindPool(reader, request.pool()));
    quota_root.set_pool(pool.id());
    const size_t joined = PoolOf(nodes, PoolId{pool.id()}).Count(IsActive);
    if (joined >= pool.data_shards() + pool.parity_shards()) return absl::OkStatus();
    return Error(Code::kFailedPrecondition, "{}; start the rest with 'evenfs serve node --pool {}'",
                 DescribeShortfall(pool, joined), pool.name());
  };
  ASSIGN_OR_RETURN(const pb::InodeRecord directory, ChangeRules(call, request.directory(), bind));
  response.set_has_files(directory.attributes().entries() > 0);
  return absl::OkStatus();
}

absl::Status RuleService::SetQuota(const rpc::Call& call, const pb::SetQuotaRequest& request,
                                   pb::SetQuotaResponse& /*response*/) {
  const auto limit = [&](const Reader&, pb::QuotaRoot& quota_root) {
    if (request.has_max_bytes()) quota_root.set_max_bytes(request.max_bytes());
    if (request.has_max_files()) quota_root.set_max_files(request.max_files());
    if (quota_root.max_bytes() == UINT64_MAX) quota_root.clear_max_bytes();
    if (quota_root.max_files() == UINT64_MAX) quota_root.clear_max_files();
    return absl::OkStatus();
  };
  return ChangeRules(call, request.directory(), limit).status();
}

absl::Status RuleService::ListQuotas(const rpc::Call& /*call*/,
                                     const pb::ListQuotasRequest& /*request*/,
                                     pb::ListQuotasResponse& response) {
  return server::ListQuotas(*metadata_.Snapshot(), response);
}

}  // namespace evenfs::server
