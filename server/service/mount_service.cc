#include "server/service/mount_service.h"

#include "common/base/units.h"
#include "common/rpc/settings.h"
#include "server/commit/batch.h"
#include "server/copy/draft.h"
#include "server/members/space.h"
#include "server/mounts/records.h"
#include "server/query/listing.h"
#include "server/query/recipes.h"
#include "server/query/slices.h"

namespace evenfs::server {

grpc::Status MountService::Answer(const std::function<absl::Status()>& answer) {
  ++calls_;
  const absl::Status status = answer();
  // The mount repeats these until they succeed, and logs them once.
  if (!absl::IsAborted(status) && !absl::IsUnavailable(status)) {
    LogIfError(status, "refused a mount's call");
  }
  return rpc::ToGrpc(status);
}

absl::StatusOr<NodeSet> MountService::NodesUp() const {
  ASSIGN_OR_RETURN(const auto nodes, core_.registry.Nodes());
  NodeSet up;
  for (const pb::NodeStatus& node : nodes) {
    if (node.up()) up.insert(NodeId{node.record().id()});
  }
  return up;
}

absl::Status MountService::DescribeCluster(pb::ClusterState& cluster) const {
  ASSIGN_OR_RETURN(const auto nodes, core_.registry.Nodes());
  const pb::Ledger ledger = core_.metadata.ledger();
  cluster = AddressesOf(nodes);
  cluster.set_relocations(ledger.relocations());
  cluster.set_epoch(core_.metadata.volume().epoch());
  cluster.set_copied_commit(ledger.copy().commit());
  *cluster.mutable_space() = MeasureSpace(nodes, core_.metadata.volume().options(), ledger);
  return absl::OkStatus();
}

grpc::Status MountService::DescribeVolume(Context* /*context*/,
                                          const pb::DescribeVolumeRequest* /*request*/,
                                          pb::DescribeVolumeResponse* response) {
  return Answer([&] {
    *response->mutable_volume() = core_.metadata.volume();
    return DescribeCluster(*response->mutable_cluster());
  });
}

grpc::Status MountService::OpenSession(Context* /*context*/, const pb::OpenSessionRequest* request,
                                       pb::OpenSessionResponse* response) {
  return Answer([&] { return server::OpenSession(core_.metadata, *request, *response); });
}

absl::StatusOr<pb::Room> MountService::MeasureRoom() const {
  ASSIGN_OR_RETURN(const auto nodes, core_.registry.Nodes());
  ASSIGN_OR_RETURN(const uint64_t metadata_bytes, core_.metadata.Room());
  pb::Room room;
  // While that cannot be known, journals take what they can hold.
  // Some is kept for a new checkpoint, which must be whole before the old one can go.
  room.set_data_bytes(SaturatingMinus(core_.planner.Room(nodes).value_or(1024 * kGiB),
                                      EstimateCheckpointBytes(core_.metadata.ledger())));
  room.set_metadata_bytes(metadata_bytes);
  return room;
}

grpc::Status MountService::RenewSession(Context* /*context*/,
                                        const pb::RenewSessionRequest* request,
                                        pb::RenewSessionResponse* response) {
  return Answer([&] {
    ASSIGN_OR_RETURN(const pb::Room room, MeasureRoom());
    RETURN_IF_ERROR(CheckSession(*core_.metadata.Snapshot(), request->session()).status());
    core_.suspects.Report(request->suspect_stripes());
    core_.prober.NoteTraffic(std::vector(request->traffic().begin(), request->traffic().end()));
    RETURN_IF_ERROR(leases_.Renew(*request, *response));
    RETURN_IF_ERROR(core_.roster.Renew(*request, room, *response));
    return DescribeCluster(*response->mutable_cluster());
  });
}

grpc::Status MountService::AwaitRing(Context* /*context*/, const pb::AwaitRingRequest* request,
                                     pb::AwaitRingResponse* response) {
  return Answer([&] {
    RETURN_IF_ERROR(CheckSession(*core_.metadata.Snapshot(), request->session()).status());
    response->set_rings(core_.doorbell.Await(request->session().mount(), request->rings()));
    return absl::OkStatus();
  });
}

grpc::Status MountService::ReserveInodes(Context* /*context*/,
                                         const pb::ReserveInodesRequest* /*request*/,
                                         pb::ReserveInodesResponse* response) {
  return Answer([&] { return server::ReserveInodes(core_.metadata, *response); });
}

grpc::Status MountService::GetAttributes(Context* /*context*/,
                                         const pb::GetAttributesRequest* request,
                                         pb::GetAttributesResponse* response) {
  return Answer(
      [&] { return server::GetAttributes(*core_.metadata.Snapshot(), *request, *response); });
}

grpc::Status MountService::ListDirectory(Context* /*context*/,
                                         const pb::ListDirectoryRequest* request,
                                         pb::ListDirectoryResponse* response) {
  return Answer(
      [&] { return server::ListDirectory(*core_.metadata.Snapshot(), *request, *response); });
}

grpc::Status MountService::GetRecipes(Context* /*context*/, const pb::GetRecipesRequest* request,
                                      pb::GetRecipesResponse* response) {
  return Answer(
      [&] { return server::GetRecipes(*core_.metadata.Snapshot(), *request, *response); });
}

grpc::Status MountService::Seek(Context* /*context*/, const pb::SeekRequest* request,
                                pb::SeekResponse* response) {
  return Answer([&] { return server::Seek(*core_.metadata.Snapshot(), *request, *response); });
}

grpc::Status MountService::FindChunks(Context* /*context*/, const pb::FindChunksRequest* request,
                                      pb::FindChunksResponse* response) {
  return Answer([&] {
    ASSIGN_OR_RETURN(const NodeSet up, NodesUp());
    FoundChunks found;
    RETURN_IF_ERROR(core_.pins.PinChunks(
        {request->session(), request->batch()}, [&]() -> absl::StatusOr<std::vector<ChunkId>> {
          ASSIGN_OR_RETURN(found,
                           server::FindChunks(*core_.metadata.Snapshot(), up, *request, *response));
          return std::move(found.usable);
        }));
    claims_.Claim(*request, found.unknown, *response);
    return absl::OkStatus();
  });
}

grpc::Status MountService::PlaceChunks(Context* /*context*/, const pb::PlaceChunksRequest* request,
                                       pb::PlaceChunksResponse* response) {
  return Answer([&] {
    ASSIGN_OR_RETURN(const auto nodes, core_.registry.Nodes());
    RETURN_IF_ERROR(core_.pins.CloseAllBut(core_.metadata, {request->session(), request->batch()},
                                           request->stored_stripes()));
    RETURN_IF_ERROR(core_.planner.Place(nodes, *request, *response));
    for (const auto& stripe : response->stripes()) {
      core_.pins.Open({request->session(), request->batch()}, StripeId{stripe.id()});
    }
    return DescribeCluster(*response->mutable_cluster());
  });
}

grpc::Status MountService::Commit(Context* /*context*/, const pb::CommitRequest* request,
                                  pb::CommitResponse* response) {
  return Answer([&] {
    ASSIGN_OR_RETURN(const NodeSet up, NodesUp());
    RETURN_IF_ERROR(CommitBatch(core_.metadata, leases_, core_.pins, up, *request, *response));
    return DescribeCluster(*response->mutable_cluster());
  });
}

grpc::Status MountService::AwaitCopy(Context* context, const pb::AwaitCopyRequest* request,
                                     pb::AwaitCopyResponse* response) {
  return Answer([&] {
    RETURN_IF_ERROR(core_.copier.Await(request->commit(), [&] { return context->IsCancelled(); }));
    return DescribeCluster(*response->mutable_cluster());
  });
}

}  // namespace evenfs::server
