#include "server/service/replication_service.h"

#include <numeric>

#include "common/chunk/packed_message.h"
#include "server/namespace/paths.h"
#include "server/nodes/node_map.h"
#include "server/recovery/backup_part.h"
#include "server/replication/ending.h"
#include "server/replication/export.h"
#include "server/replication/import_blocks.h"
#include "server/replication/import_chunks.h"
#include "server/replication/import_snapshots.h"
#include "server/replication/records.h"
#include "server/service/mount_calls.h"
#include "server/store/schema/stripes.h"

namespace evenfs::server {
namespace {

// Blocks and frames are sent whole, and may hold what lies outside a confined token's directory.
absl::Status CheckMayExport(const rpc::Call& call) {
  if (!call.caller().is_confined()) return absl::OkStatus();
  return absl::PermissionDeniedError(
      "the token is confined to a directory; make one with 'evenfs token create --role mount "
      "--read-only'");
}

}  // namespace

rpc::Methods ReplicationService::Methods() {
  return {rpc::Unary(this, &ReplicationService::ListExports),
          rpc::Unary(this, &ReplicationService::ExportBlocks),
          rpc::Unary(this, &ReplicationService::BeginReplication),
          rpc::Unary(this, &ReplicationService::FindImported),
          rpc::Unary(this, &ReplicationService::MapScope),
          rpc::Unary(this, &ReplicationService::PlaceImport),
          rpc::Unary(this, &ReplicationService::ImportChunks),
          rpc::Unary(this, &ReplicationService::ImportBlocks),
          rpc::Unary(this, &ReplicationService::ImportSnapshot),
          rpc::Unary(this, &ReplicationService::MakeLive),
          rpc::Unary(this, &ReplicationService::PruneImported),
          rpc::Unary(this, &ReplicationService::EndReplication),
          rpc::Unary(this, &ReplicationService::ForgetReplication)};
}

absl::Status ReplicationService::ListExports(const rpc::Call& call,
                                             const pb::ListExportsRequest& request,
                                             pb::ListExportsResponse& response) {
  RETURN_IF_ERROR(CheckMayExport(call));
  ASSIGN_OR_RETURN(const pb::Exports exports, server::ListExports(*metadata_.Snapshot(), request));
  *response.mutable_exports() = PackMessage(exports);
  return absl::OkStatus();
}

absl::Status ReplicationService::ExportBlocks(const rpc::Call& call,
                                              const pb::ExportBlocksRequest& request,
                                              pb::ExportBlocksResponse& response) {
  RETURN_IF_ERROR(CheckMayExport(call));
  ASSIGN_OR_RETURN(const pb::ExportedBlocks blocks,
                   server::ExportBlocks(*metadata_.Snapshot(), request));
  *response.mutable_blocks() = PackMessage(blocks);
  return absl::OkStatus();
}

absl::Status ReplicationService::CheckMetadataRoom() const {
  constexpr uint64_t kRoomForImport = 16 * kMiB;
  ASSIGN_OR_RETURN(const uint64_t room, metadata_.Room());
  if (room >= kRoomForImport) return absl::OkStatus();
  return absl::ResourceExhaustedError(
      "its metadata disk is full; make room on that, or delete snapshots");
}

absl::StatusOr<bool> ReplicationService::HasLostData() const {
  ASSIGN_OR_RETURN(auto members, registry_.Nodes());
  const NodeMap nodes(std::move(members));
  bool found = false;
  RETURN_IF_ERROR(
      ForEachStripe(*metadata_.Snapshot(), StripeId{}, [&](const pb::StripeRecord& record) {
        found = record.live_bytes() > 0 && !record.stripe().has_backup() &&
                nodes.SpareNodes(record) < 0;
        return !found;
      }));
  return found;
}

absl::Status ReplicationService::BeginReplication(const rpc::Call& call,
                                                  const pb::BeginReplicationRequest& request,
                                                  pb::BeginReplicationResponse& response) {
  if (!metadata_.features().Get().Has(kReplicationFeature))
    return absl::FailedPreconditionError(
        "its format is too old to take snapshots from another volume; run 'evenfs upgrade' there");
  RETURN_IF_ERROR(server::BeginReplication(TreeFor(call), request, response));
  ASSIGN_OR_RETURN(const bool has_lost_data, HasLostData());
  response.set_has_lost_data(has_lost_data);
  return absl::OkStatus();
}

absl::Status ReplicationService::FindImported(const rpc::Call& call,
                                              const pb::FindImportedRequest& request,
                                              pb::FindImportedResponse& response) {
  RETURN_IF_ERROR(CheckCallerSession(metadata_, call, request.session()));
  const std::unique_ptr<Reader> reader = metadata_.Snapshot();
  ASSIGN_OR_RETURN(const pb::Replication replication,
                   FindReplication(*reader, request.replication()));
  for (int i = 0; i < request.blocks_size(); ++i) {
    ASSIGN_OR_RETURN(const auto block, FindImportedBlock(*reader, replication, request.blocks(i)));
    if (!block) response.add_lacking_blocks(i);
  }
  if (!request.has_chunks()) return absl::OkStatus();
  ASSIGN_OR_RETURN(const NodeSet up, NodesUp(registry_));
  return pins_.PinChunks({request.session(), request.batch()}, [&] {
    return FindImportedChunks(*metadata_.Snapshot(), up, request, response);
  });
}

absl::Status ReplicationService::MapScope(const rpc::Call& call, const pb::MapScopeRequest& request,
                                          pb::MapScopeResponse& response) {
  ASSIGN_OR_RETURN(const Scope scope, server::MapScope(TreeFor(call), request));
  response.set_scope(Raw(scope));
  return absl::OkStatus();
}

// Like the credit of a mount, this takes at most half of the room, and none of what the next
// checkpoint of the metadata backup needs.
absl::Status ReplicationService::PlaceImport(const rpc::Call& call,
                                             const pb::PlaceImportRequest& request,
                                             pb::PlaceImportResponse& response) {
  pb::PlaceChunksRequest placement = request.placement();
  const Pins::Batch batch{placement.session(), placement.batch()};
  RETURN_IF_ERROR(CheckCallerSession(metadata_, call, placement.session()));
  RETURN_IF_ERROR(CheckMetadataRoom());
  const std::unique_ptr<Reader> reader = metadata_.Snapshot();
  ASSIGN_OR_RETURN(const pb::Replication replication,
                   FindReplication(*reader, request.replication()));
  ASSIGN_OR_RETURN(const pb::InodeRecord directory, FindDirectory(*reader, replication.path()));
  if (directory.attributes().has_pool())
    placement.set_preferred_pool(directory.attributes().pool());
  ASSIGN_OR_RETURN(const auto nodes, registry_.Nodes());
  RETURN_IF_ERROR(pins_.CloseAllBut(metadata_, batch, {}));
  const std::optional<uint64_t> room = planner_.Room(nodes);
  const uint64_t bytes = std::accumulate(placement.stored_lengths().begin(),
                                         placement.stored_lengths().end(), uint64_t{0});
  pb::PlaceChunksResponse plan;
  absl::Status placed =
      room && 2 * bytes > SaturatingMinus(*room, EstimateCheckpointBytes(metadata_.counters()))
          ? absl::ResourceExhaustedError("")
          : planner_.Place(nodes, placement, plan);
  if (absl::IsResourceExhausted(placed) || plan.pool_full())
    return absl::ResourceExhaustedError(
        "it is full; add a drive or prune snapshots there, and the next run goes on from here");
  RETURN_IF_ERROR(placed);
  for (const auto& stripe : plan.stripes()) pins_.Open(batch, StripeId{stripe.id()});
  *response.mutable_stripes() = plan.stripes();
  return DescribeCluster(metadata_, registry_, *response.mutable_cluster());
}

absl::Status ReplicationService::ImportChunks(const rpc::Call& call,
                                              const pb::ImportChunksRequest& request,
                                              pb::ImportChunksResponse& response) {
  RETURN_IF_ERROR(CheckCallerSession(metadata_, call, request.session()));
  RETURN_IF_ERROR(CheckMetadataRoom());
  ASSIGN_OR_RETURN(const NodeSet up, NodesUp(registry_));
  RETURN_IF_ERROR(pins_.PinChunks(
      {request.session(), request.batch()}, [&]() -> absl::StatusOr<std::vector<ChunkId>> {
        std::vector<ChunkId> used;
        RETURN_IF_ERROR(metadata_.Commit([&](Transaction& transaction) {
          ASSIGN_OR_RETURN(used, server::ImportChunks(transaction, pins_, up, request, response));
          return absl::OkStatus();
        }));
        return used;
      }));
  if (!request.stripes().empty() && !response.stripes_refused())
    pins_.Release({request.session(), request.stripes_batch()}, request.stripes());
  return absl::OkStatus();
}

absl::Status ReplicationService::ImportBlocks(const rpc::Call& /*call*/,
                                              const pb::ImportBlocksRequest& request,
                                              pb::ImportBlocksResponse& response) {
  ASSIGN_OR_RETURN(const auto blocks, UnpackMessage<pb::ExportedBlocks>(request.blocks()));
  RETURN_IF_ERROR(CheckMetadataRoom());
  ASSIGN_OR_RETURN(const NodeSet up, NodesUp(registry_));
  RETURN_IF_ERROR(metadata_.Commit([&](Transaction& transaction) {
    ASSIGN_OR_RETURN(const pb::Replication replication,
                     FindReplication(transaction, request.replication()));
    return server::ImportBlocks(transaction, up, replication, blocks, response);
  }));
  pins_.Release({request.session(), request.batch()}, {});
  return absl::OkStatus();
}

absl::Status ReplicationService::ImportSnapshot(const rpc::Call& call,
                                                const pb::ImportSnapshotRequest& request,
                                                pb::ImportSnapshotResponse& response) {
  // The lock keeps another snapshot from taking the name meanwhile.
  ASSIGN_OR_RETURN(const auto guard, tree_copy_lock_.Acquire(call.cancelled()));
  return server::ImportSnapshot(TreeFor(call), request, response);
}

absl::Status ReplicationService::MakeLive(const rpc::Call& call, const pb::MakeLiveRequest& request,
                                          pb::MakeLiveResponse& response) {
  return server::MakeLive(TreeFor(call), pins_, tree_copy_lock_, request.replication(), response);
}

absl::Status ReplicationService::PruneImported(const rpc::Call& /*call*/,
                                               const pb::PruneImportedRequest& request,
                                               pb::PruneImportedResponse& response) {
  return server::PruneImported(metadata_, request, response);
}

absl::Status ReplicationService::EndReplication(const rpc::Call& call,
                                                const pb::EndReplicationRequest& request,
                                                pb::EndReplicationResponse& response) {
  RETURN_IF_ERROR(server::EndReplication(metadata_, request));
  response.set_backup_problem(Message(backup_writer_.AwaitLatest(call.cancelled())));
  ASSIGN_OR_RETURN(const bool has_lost_data, HasLostData());
  response.set_has_lost_data(has_lost_data);
  return absl::OkStatus();
}

absl::Status ReplicationService::ForgetReplication(const rpc::Call& /*call*/,
                                                   const pb::ForgetReplicationRequest& request,
                                                   pb::ForgetReplicationResponse& /*response*/) {
  return ForgetReplications(metadata_, request.directory());
}

}  // namespace evenfs::server
