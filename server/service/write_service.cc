#include "server/service/write_service.h"

#include "common/stripe/grants.h"
#include "server/chunks/find_bases.h"
#include "server/service/mount_calls.h"
#include "server/sessions/commit/batch.h"

namespace evenfs::server {

rpc::Methods WriteService::Methods() {
  return {
      rpc::Unary(this, &WriteService::ReserveInodes), rpc::Unary(this, &WriteService::FindChunks),
      rpc::Unary(this, &WriteService::FindBases),     rpc::Unary(this, &WriteService::PlaceChunks),
      rpc::Unary(this, &WriteService::Commit),        rpc::Unary(this, &WriteService::AwaitCopy)};
}

absl::Status WriteService::ReserveInodes(const rpc::Call& call,
                                         const pb::ReserveInodesRequest& /*request*/,
                                         pb::ReserveInodesResponse& response) {
  return server::ReserveInodes(metadata_, call.caller().scope, response);
}

absl::Status WriteService::FindChunks(const rpc::Call& call, const pb::FindChunksRequest& request,
                                      pb::FindChunksResponse& response) {
  RETURN_IF_ERROR(CheckCallerSession(metadata_, call, request.session()));
  ASSIGN_OR_RETURN(const NodeSet up, NodesUp(registry_));
  // Both forms gain only by compression.
  if (metadata_.volume().options().zstd_level() > 0) {
    const Features features = metadata_.features().Get();
    response.set_takes_frames(features.Has(kFramesFeature));
    response.set_takes_deltas(features.Has(kDeltasFeature) && allows_deltas_);
  }
  FoundChunks found;
  RETURN_IF_ERROR(pins_.PinChunks(
      {request.session(), request.batch()}, [&]() -> absl::StatusOr<std::vector<ChunkId>> {
        ASSIGN_OR_RETURN(found, server::FindChunks(*metadata_.Snapshot(), call.caller().scope, up,
                                                   request, response));
        return std::move(found.usable);
      }));
  claims_.Claim(call.caller().scope, request, found.unknown, response);
  return absl::OkStatus();
}

absl::Status WriteService::FindBases(const rpc::Call& call, const pb::FindBasesRequest& request,
                                     pb::FindBasesResponse& response) {
  RETURN_IF_ERROR(CheckCallerSession(metadata_, call, request.session()));
  ASSIGN_OR_RETURN(const NodeSet up, NodesUp(registry_));
  return pins_.PinChunks({request.session(), request.batch()}, [&] {
    return server::FindBases(*metadata_.Snapshot(), call.caller().scope, up, request, response);
  });
}

absl::Status WriteService::PlaceChunks(const rpc::Call& call, const pb::PlaceChunksRequest& request,
                                       pb::PlaceChunksResponse& response) {
  RETURN_IF_ERROR(CheckCallerSession(metadata_, call, request.session()));
  ASSIGN_OR_RETURN(const auto nodes, registry_.Nodes());
  RETURN_IF_ERROR(
      pins_.CloseAllBut(metadata_, {request.session(), request.batch()}, request.stored_stripes()));
  RETURN_IF_ERROR(planner_.Place(nodes, request, response));
  for (auto& stripe : *response.mutable_stripes()) {
    stripe.set_scope(Raw(call.caller().scope));
    if (call.caller().is_mount())
      stripe.mutable_grant()->assign(WriteGrant(call.caller(), StripeId{stripe.id()}).bytes());
    pins_.Open({request.session(), request.batch()}, StripeId{stripe.id()});
  }
  return DescribeCluster(metadata_, registry_, *response.mutable_cluster());
}

absl::Status WriteService::Commit(const rpc::Call& call, const pb::CommitRequest& request,
                                  pb::CommitResponse& response) {
  ASSIGN_OR_RETURN(const NodeSet up, NodesUp(registry_));
  RETURN_IF_ERROR(
      CommitBatch(metadata_, leases_, pins_, up, call.caller().scope, request, response));
  return DescribeCluster(metadata_, registry_, *response.mutable_cluster());
}

absl::Status WriteService::AwaitCopy(const rpc::Call& call, const pb::AwaitCopyRequest& request,
                                     pb::AwaitCopyResponse& response) {
  RETURN_IF_ERROR(backup_writer_.Await(request.commit(), call.cancelled()));
  return DescribeCluster(metadata_, registry_, *response.mutable_cluster());
}

}  // namespace evenfs::server
