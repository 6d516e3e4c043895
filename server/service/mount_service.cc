#include "server/service/write_service.h"

#include "common/base/clock.h"
#include "common/base/units.h"
#include "common/stripe/grants.h"
#include "server/namespace/confinement.h"
#include "server/commit/batch.h"
#include "server/copy/draft.h"
#include "server/nodes/pool_records.h"
#include "server/nodes/space.h"
#include "server/mounts/records.h"
#include "server/chunks/recipes.h"
#include "server/chunks/slices.h"
#include "server/namespace/listing.h"
#include "server/sessions/quota_usage.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {

namespace {

void AddGrants(const rpc::Caller& caller, pb::Recipes& recipes) {
  if (!caller.is_confined()) return;
  absl::flat_hash_set<uint64_t> foreign;
  for (const pb::Stripe& stripe : recipes.stripes()) {
    if (stripe.scope() != Raw(caller.scope)) foreign.insert(stripe.id());
  }
  for (pb::Recipes::Chunk& chunk : *recipes.mutable_chunks()) {
    if (foreign.contains(chunk.location().stripe()))
      chunk.mutable_grant()->assign(ReadGrant(caller, chunk.location()).bytes());
  }
}

// The first two cost time by their squares, and the last is kept.
absl::Status CheckRenewalLimits(const pb::RenewSessionRequest& request) {
  constexpr int kMost = 4096;
  if (request.wishes_size() <= kMost && request.traffic_size() <= kMost &&
      request.reads_size() <= kMost && request.backlog().problem().size() <= 64 * kKiB)
    return absl::OkStatus();
  return Error(
      Code::kInvalidArgument,
      "a renewal may have {0} wishes, {0} nodes' traffic, {0} reads and 64 KiB of text at most",
      kMost);
}

// A confined mount must not have others' shards copied.
absl::StatusOr<google::protobuf::RepeatedPtrField<pb::ShardRead>> ReadsInScope(
    const Reader& reader, Scope scope, const pb::RenewSessionRequest& request) {
  if (scope == Scope{}) return request.reads();
  google::protobuf::RepeatedPtrField<pb::ShardRead> reads;
  for (const pb::ShardRead& read : request.reads()) {
    ASSIGN_OR_RETURN(const auto record,
                     reader.Find<pb::StripeRecord>(keys::Stripe(StripeId{read.stripe()})));
    if (record && record->stripe().scope() == Raw(scope) &&
        read.index() < record->stripe().data_shards())
      *reads.Add() = read;
  }
  return reads;
}

// Removed nodes count, so that a degraded volume can be mounted.
std::string FindShortfall(std::span<const pb::NodeStatus> nodes, const pb::VolumeOptions& options) {
  std::string shortfall = DescribeShortfall(DefaultPool(options), 0);
  for (const Pool& pool : PoolsOf(nodes)) {
    if (pool.nodes.size() >= pool.k() + pool.m()) return "";
    shortfall = DescribeShortfall(pool.record, pool.nodes.size());
  }
  return shortfall;
}

}  // namespace

rpc::Methods MountService::Methods() {
  rpc::Methods methods = {rpc::Unary(this, &MountService::DescribeVolume),
                          rpc::Unary(this, &MountService::OpenSession),
                          rpc::Unary(this, &MountService::RenewSession),
                          rpc::Unary(this, &MountService::AwaitRing),
                          rpc::Unary(this, &MountService::ReserveInodes),
                          rpc::Unary(this, &MountService::GetAttributes),
                          rpc::Unary(this, &MountService::ListDirectory),
                          rpc::Unary(this, &MountService::GetRecipes),
                          rpc::Unary(this, &MountService::Seek),
                          rpc::Unary(this, &MountService::GetQuota),
                          rpc::Unary(this, &MountService::FindChunks),
                          rpc::Unary(this, &MountService::PlaceChunks),
                          rpc::Unary(this, &MountService::Commit),
                          rpc::Unary(this, &MountService::AwaitCopy)};
  for (rpc::Method& method : methods) {
    method.serve = [this, serve = std::move(method.serve)](rpc::Call& call) {
      ++calls_;
      absl::Status status = serve(call);
      // The mount repeats these until they succeed, and logs them once.
      if (!absl::IsAborted(status) && !absl::IsUnavailable(status) && !absl::IsCancelled(status))
        LogIfError(status, "refused a mount's call");
      return status;
    };
  }
  return methods;
}

absl::Status MountService::CheckSession(const rpc::Call& call, const pb::Session& session) const {
  const std::unique_ptr<Reader> reader = core_.metadata.Snapshot();
  RETURN_IF_ERROR(Confinement(*reader, call.caller().scope).CheckSession(session));
  return server::CheckSession(*reader, session).status();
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
  *cluster.mutable_space() = MeasureSpace(nodes);
  cluster.mutable_space()->set_inodes(ledger.inodes());
  return absl::OkStatus();
}

absl::Status MountService::DescribeVolume(const rpc::Call& call,
                                          const pb::DescribeVolumeRequest& /*request*/,
                                          pb::DescribeVolumeResponse& response) {
  *response.mutable_volume() = core_.metadata.volume();
  if (response.volume().encrypted()) {
    ASSIGN_OR_RETURN(const auto keyring,
                     core_.metadata.Snapshot()->Require<pb::Keyring>(keys::kKeyring));
    *response.mutable_key() = keyring.volume_key();
  }
  ASSIGN_OR_RETURN(const auto nodes, core_.registry.Nodes());
  response.set_shortfall(FindShortfall(nodes, response.volume().options()));
  response.set_scope(Raw(call.caller().scope));
  response.set_read_only(call.caller().role == pb::ROLE_READER);
  return DescribeCluster(*response.mutable_cluster());
}

absl::Status MountService::OpenSession(const rpc::Call& call, const pb::OpenSessionRequest& request,
                                       pb::OpenSessionResponse& response) {
  return server::OpenSession(core_.metadata, call.caller().scope, request, response);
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

absl::Status MountService::RenewSession(const rpc::Call& call,
                                        const pb::RenewSessionRequest& request,
                                        pb::RenewSessionResponse& response) {
  RETURN_IF_ERROR(CheckRenewalLimits(request));
  ASSIGN_OR_RETURN(const pb::Room room, MeasureRoom());
  RETURN_IF_ERROR(CheckSession(call, request.session()));
  core_.suspects.Report(request.suspect_stripes());
  core_.registry.NoteRenewal(request);
  core_.prober.NoteTraffic(std::vector(request.traffic().begin(), request.traffic().end()));
  if (core_.hot_copies.budget_bytes() > 0) {
    ASSIGN_OR_RETURN(const auto reads,
                     ReadsInScope(*core_.metadata.Snapshot(), call.caller().scope, request));
    core_.heat.Report(reads, MonotonicNow());
    *response.mutable_hot() = core_.hot_copies.Describe(call.caller().scope, request.hot_version());
  }
  RETURN_IF_ERROR(leases_.Renew(request, response));
  RETURN_IF_ERROR(core_.roster.Renew(request, room, response));
  return DescribeCluster(*response.mutable_cluster());
}

absl::Status MountService::AwaitRing(const rpc::Call& call, const pb::AwaitRingRequest& request,
                                     pb::AwaitRingResponse& response) {
  RETURN_IF_ERROR(CheckSession(call, request.session()));
  response.set_rings(core_.doorbell.Await(request.session().mount(), request.rings()));
  return absl::OkStatus();
}

absl::Status MountService::ReserveInodes(const rpc::Call& call,
                                         const pb::ReserveInodesRequest& /*request*/,
                                         pb::ReserveInodesResponse& response) {
  return server::ReserveInodes(core_.metadata, call.caller().scope, response);
}

absl::Status MountService::GetAttributes(const rpc::Call& call,
                                         const pb::GetAttributesRequest& request,
                                         pb::GetAttributesResponse& response) {
  return server::GetAttributes(*core_.metadata.Snapshot(), call.caller().scope, request, response);
}

absl::Status MountService::ListDirectory(const rpc::Call& call,
                                         const pb::ListDirectoryRequest& request,
                                         pb::ListDirectoryResponse& response) {
  RETURN_IF_ERROR(
      server::ListDirectory(*core_.metadata.Snapshot(), call.caller().scope, request, response));
  AddGrants(call.caller(), *response.mutable_recipes());
  return absl::OkStatus();
}

absl::Status MountService::GetRecipes(const rpc::Call& call, const pb::GetRecipesRequest& request,
                                      pb::GetRecipesResponse& response) {
  RETURN_IF_ERROR(
      server::GetRecipes(*core_.metadata.Snapshot(), call.caller().scope, request, response));
  AddGrants(call.caller(), *response.mutable_recipes());
  return absl::OkStatus();
}

absl::Status MountService::Seek(const rpc::Call& call, const pb::SeekRequest& request,
                                pb::SeekResponse& response) {
  return server::Seek(*core_.metadata.Snapshot(), call.caller().scope, request, response);
}

absl::Status MountService::GetQuota(const rpc::Call& call, const pb::GetQuotaRequest& request,
                                    pb::GetQuotaResponse& response) {
  return server::GetQuota(*core_.metadata.Snapshot(), call.caller().scope, request, response);
}

absl::Status MountService::FindChunks(const rpc::Call& call, const pb::FindChunksRequest& request,
                                      pb::FindChunksResponse& response) {
  RETURN_IF_ERROR(CheckSession(call, request.session()));
  ASSIGN_OR_RETURN(const NodeSet up, NodesUp());
  FoundChunks found;
  RETURN_IF_ERROR(core_.pins.PinChunks(
      {request.session(), request.batch()}, [&]() -> absl::StatusOr<std::vector<ChunkId>> {
        ASSIGN_OR_RETURN(found, server::FindChunks(*core_.metadata.Snapshot(), call.caller().scope,
                                                   up, request, response));
        return std::move(found.usable);
      }));
  claims_.Claim(call.caller().scope, request, found.unknown, response);
  return absl::OkStatus();
}

absl::Status MountService::PlaceChunks(const rpc::Call& call, const pb::PlaceChunksRequest& request,
                                       pb::PlaceChunksResponse& response) {
  RETURN_IF_ERROR(CheckSession(call, request.session()));
  ASSIGN_OR_RETURN(const auto nodes, core_.registry.Nodes());
  RETURN_IF_ERROR(core_.pins.CloseAllBut(core_.metadata, {request.session(), request.batch()},
                                         request.stored_stripes()));
  RETURN_IF_ERROR(core_.planner.Place(nodes, request, response));
  for (auto& stripe : *response.mutable_stripes()) {
    stripe.set_scope(Raw(call.caller().scope));
    if (call.caller().is_mount())
      stripe.mutable_grant()->assign(WriteGrant(call.caller(), StripeId{stripe.id()}).bytes());
    core_.pins.Open({request.session(), request.batch()}, StripeId{stripe.id()});
  }
  return DescribeCluster(*response.mutable_cluster());
}

absl::Status MountService::Commit(const rpc::Call& call, const pb::CommitRequest& request,
                                  pb::CommitResponse& response) {
  ASSIGN_OR_RETURN(const NodeSet up, NodesUp());
  RETURN_IF_ERROR(
      CommitBatch(core_.metadata, leases_, core_.pins, up, call.caller().scope, request, response));
  return DescribeCluster(*response.mutable_cluster());
}

absl::Status MountService::AwaitCopy(const rpc::Call& call, const pb::AwaitCopyRequest& request,
                                     pb::AwaitCopyResponse& response) {
  RETURN_IF_ERROR(core_.copier.Await(request.commit(), call.cancelled()));
  return DescribeCluster(*response.mutable_cluster());
}

}  // namespace evenfs::server
