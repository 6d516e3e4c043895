#include "server/service/mount_service.h"

#include "common/base/units.h"
#include "common/rpc/settings.h"
#include "server/commit/batch.h"
#include "server/members/space.h"
#include "server/mounts/records.h"
#include "server/query/listing.h"
#include "server/query/recipes.h"
#include "server/query/slices.h"

namespace evenfs::server {

grpc::Status MountService::Answer(const std::function<absl::Status()>& answer) {
  ++calls_;
  const absl::Status status = answer();
  if (!absl::IsAborted(status)) LogIfError(status, "refused a mount's call");
  return rpc::ToGrpc(status);
}

absl::StatusOr<NodeSet> MountService::NodesUp() const {
  ASSIGN_OR_RETURN(const auto nodes, registry_.Nodes());
  NodeSet up;
  for (const pb::NodeStatus& node : nodes) {
    if (node.up()) up.insert(NodeId{node.record().id()});
  }
  return up;
}

absl::Status MountService::DescribeCluster(pb::ClusterState& cluster) const {
  ASSIGN_OR_RETURN(const auto nodes, registry_.Nodes());
  cluster = AddressesOf(nodes);
  *cluster.mutable_space() = MeasureSpace(nodes, metadata_.volume().options(), metadata_.ledger());
  return absl::OkStatus();
}

grpc::Status MountService::DescribeVolume(Context* /*context*/,
                                          const pb::DescribeVolumeRequest* /*request*/,
                                          pb::DescribeVolumeResponse* response) {
  return Answer([&] {
    *response->mutable_volume() = metadata_.volume();
    return DescribeCluster(*response->mutable_cluster());
  });
}

grpc::Status MountService::OpenSession(Context* /*context*/, const pb::OpenSessionRequest* request,
                                       pb::OpenSessionResponse* response) {
  return Answer([&] { return server::OpenSession(metadata_, *request, *response); });
}

absl::StatusOr<pb::Room> MountService::MeasureRoom() const {
  ASSIGN_OR_RETURN(const auto nodes, registry_.Nodes());
  ASSIGN_OR_RETURN(const uint64_t metadata_bytes, metadata_.Room());
  pb::Room room;
  // While that cannot be known, journals take what they can hold.
  room.set_data_bytes(planner_.Room(nodes).value_or(1024 * kGiB));
  room.set_metadata_bytes(metadata_bytes);
  return room;
}

grpc::Status MountService::RenewSession(Context* /*context*/,
                                        const pb::RenewSessionRequest* request,
                                        pb::RenewSessionResponse* response) {
  return Answer([&] {
    ASSIGN_OR_RETURN(const pb::Room room, MeasureRoom());
    RETURN_IF_ERROR(CheckSession(*metadata_.Snapshot(), request->session()).status());
    RETURN_IF_ERROR(leases_.Renew(*request, *response));
    RETURN_IF_ERROR(roster_.Renew(*request, room, *response));
    return DescribeCluster(*response->mutable_cluster());
  });
}

grpc::Status MountService::AwaitRing(Context* /*context*/, const pb::AwaitRingRequest* request,
                                     pb::AwaitRingResponse* response) {
  return Answer([&] {
    RETURN_IF_ERROR(CheckSession(*metadata_.Snapshot(), request->session()).status());
    response->set_rings(doorbell_.Await(request->session().mount(), request->rings()));
    return absl::OkStatus();
  });
}

grpc::Status MountService::ReserveInodes(Context* /*context*/,
                                         const pb::ReserveInodesRequest* /*request*/,
                                         pb::ReserveInodesResponse* response) {
  return Answer([&] { return server::ReserveInodes(metadata_, *response); });
}

grpc::Status MountService::GetAttributes(Context* /*context*/,
                                         const pb::GetAttributesRequest* request,
                                         pb::GetAttributesResponse* response) {
  return Answer([&] { return server::GetAttributes(*metadata_.Snapshot(), *request, *response); });
}

grpc::Status MountService::ListDirectory(Context* /*context*/,
                                         const pb::ListDirectoryRequest* request,
                                         pb::ListDirectoryResponse* response) {
  return Answer([&] { return server::ListDirectory(*metadata_.Snapshot(), *request, *response); });
}

grpc::Status MountService::GetRecipes(Context* /*context*/, const pb::GetRecipesRequest* request,
                                      pb::GetRecipesResponse* response) {
  return Answer([&] { return server::GetRecipes(*metadata_.Snapshot(), *request, *response); });
}

grpc::Status MountService::Seek(Context* /*context*/, const pb::SeekRequest* request,
                                pb::SeekResponse* response) {
  return Answer([&] { return server::Seek(*metadata_.Snapshot(), *request, *response); });
}

grpc::Status MountService::FindChunks(Context* /*context*/, const pb::FindChunksRequest* request,
                                      pb::FindChunksResponse* response) {
  return Answer([&] {
    ASSIGN_OR_RETURN(const NodeSet up, NodesUp());
    ASSIGN_OR_RETURN(const auto unknown,
                     server::FindChunks(*metadata_.Snapshot(), up, *request, *response));
    claims_.Claim(*request, unknown, *response);
    return absl::OkStatus();
  });
}

grpc::Status MountService::PlaceChunks(Context* /*context*/, const pb::PlaceChunksRequest* request,
                                       pb::PlaceChunksResponse* response) {
  return Answer([&] {
    ASSIGN_OR_RETURN(const auto nodes, registry_.Nodes());
    RETURN_IF_ERROR(planner_.Place(nodes, *request, *response));
    return DescribeCluster(*response->mutable_cluster());
  });
}

grpc::Status MountService::Commit(Context* /*context*/, const pb::CommitRequest* request,
                                  pb::CommitResponse* response) {
  return Answer([&] {
    ASSIGN_OR_RETURN(const NodeSet up, NodesUp());
    RETURN_IF_ERROR(CommitBatch(metadata_, leases_, up, *request, *response));
    return DescribeCluster(*response->mutable_cluster());
  });
}

}  // namespace evenfs::server
