#include "server/service/rule_service.h"

#include "server/members/pool_records.h"
#include "server/members/space.h"
#include "server/query/paths.h"
#include "server/realms/realm_change.h"

namespace evenfs::server {
namespace {

// Mounts that have yielded wait for the slowest, and by default give up after a minute.
constexpr absl::Duration kSeizePatience = absl::Seconds(30);

}  // namespace

rpc::Methods RuleService::Methods() {
  return {rpc::Unary(this, &RuleService::CreatePool), rpc::Unary(this, &RuleService::DeletePool),
          rpc::Unary(this, &RuleService::BindPool)};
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
  pb::Realm trial;
  RETURN_IF_ERROR(change(*core_.metadata.Snapshot(), trial));
  RETURN_IF_ERROR(leases_.Seize(kWholeVolume, Deadline(kSeizePatience, call.cancelled()), [&] {
    return ChangeRealm(core_.metadata, InodeId{inode.attributes().inode()}, change);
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

}  // namespace evenfs::server
