#include "server/service/rule_service.h"

#include "server/nodes/pool_records.h"
#include "server/nodes/space.h"
#include "server/namespace/paths.h"
#include "server/namespace/snapshot_directory.h"
#include "server/sessions/quota_usage.h"
#include "server/realms/realm_change.h"

namespace evenfs::server {

rpc::Methods RuleService::Methods() {
  return {rpc::Unary(this, &RuleService::CreatePool), rpc::Unary(this, &RuleService::DeletePool),
          rpc::Unary(this, &RuleService::BindPool), rpc::Unary(this, &RuleService::SetQuota),
          rpc::Unary(this, &RuleService::ListQuotas)};
}

absl::Status RuleService::CreatePool(const rpc::Call& /*call*/,
                                     const pb::CreatePoolRequest& request,
                                     pb::CreatePoolResponse& /*response*/) {
  return core_.metadata.Commit(
      [&](Transaction& transaction) { return server::CreatePool(transaction, request); });
}

absl::Status RuleService::DeletePool(const rpc::Call& /*call*/,
                                     const pb::DeletePoolRequest& request,
                                     pb::DeletePoolResponse& /*response*/) {
  return core_.metadata.Commit(
      [&](Transaction& transaction) { return server::DeletePool(transaction, request.name()); });
}

absl::StatusOr<pb::InodeRecord> RuleService::ChangeRules(
    const rpc::Call& call, const pb::Subject& directory,
    const std::function<absl::Status(const Reader&, pb::Realm&)>& change) {
  // What is wrong with the request is found before any mount is held up.
  ASSIGN_OR_RETURN(pb::InodeRecord inode, FindDirectory(*core_.metadata.Snapshot(), directory));
  RETURN_IF_ERROR(CheckNotFrozen(inode));
  pb::Realm trial;
  RETURN_IF_ERROR(change(*core_.metadata.Snapshot(), trial));
  // A tree that is being restored has its labels already.
  ASSIGN_OR_RETURN(const auto turn, core_.workshop.Enter(call.cancelled()));
  RETURN_IF_ERROR(leases_.Seize(kWholeVolume, call.cancelled(), [&] {
    return ChangeRealm(core_.metadata, InodeId{inode.attributes().inode()}, call.cancelled(),
                       change);
  }));
  return inode;
}

absl::Status RuleService::BindPool(const rpc::Call& call, const pb::BindPoolRequest& request,
                                   pb::BindPoolResponse& response) {
  ASSIGN_OR_RETURN(const auto nodes, core_.registry.Nodes());
  const auto bind = [&](const Reader& reader, pb::Realm& realm) {
    realm.clear_pool();
    if (!request.has_pool()) return absl::OkStatus();
    ASSIGN_OR_RETURN(const pb::Pool pool, FindPool(reader, request.pool()));
    realm.set_pool(pool.id());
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
  const auto limit = [&](const Reader&, pb::Realm& realm) {
    if (request.has_most_bytes()) realm.set_most_bytes(request.most_bytes());
    if (request.has_most_files()) realm.set_most_files(request.most_files());
    if (realm.most_bytes() == UINT64_MAX) realm.clear_most_bytes();
    if (realm.most_files() == UINT64_MAX) realm.clear_most_files();
    return absl::OkStatus();
  };
  return ChangeRules(call, request.directory(), limit).status();
}

absl::Status RuleService::ListQuotas(const rpc::Call& /*call*/,
                                     const pb::ListQuotasRequest& /*request*/,
                                     pb::ListQuotasResponse& response) {
  return server::ListQuotas(*core_.metadata.Snapshot(), response);
}

}  // namespace evenfs::server
