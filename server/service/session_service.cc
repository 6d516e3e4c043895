#include "server/service/session_service.h"

#include "common/base/limits.h"
#include "common/base/units.h"
#include "server/namespace/paths.h"
#include "server/nodes/pool_records.h"
#include "server/nodes/space.h"
#include "server/recovery/backup_part.h"
#include "server/service/mount_calls.h"
#include "server/sessions/mount_records.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

// The time to handle lease requests and traffic reports grows with the square of their number, and
// the backlog's description stays in the server's memory.
absl::Status CheckRenewalLimits(const pb::RenewSessionRequest& request) {
  if (std::max({request.lease_requests_size(), request.traffic_size(), request.reads_size()}) <=
          kMaxRenewalItems &&
      request.backlog().ByteSizeLong() <= 65 * kKiB) {
    return absl::OkStatus();
  }
  return Error(Code::kInvalidArgument,
               "a renewal may have {0} lease requests, {0} nodes' traffic, {0} reads and 64 KiB of "
               "text at most",
               kMaxRenewalItems);
}

// Counts nodes that are down as up, with the free space that they last reported. Writes can wait in
// a mount's journal until those nodes return.
void CountDownNodesAsUp(std::vector<pb::NodeStatus>& nodes) {
  for (pb::NodeStatus& node : nodes) node.set_up(node.up() || node.has_report());
  ShareFreeSpace(nodes);
}

// Returns an empty string if some pool has enough nodes for its code, and otherwise what is
// lacking. Removed nodes count, so that a degraded volume can be mounted.
std::string FindShortfall(std::span<const pb::NodeStatus> nodes, const pb::VolumeOptions& options) {
  std::string shortfall = DescribeShortfall(DefaultPool(options), 0);
  for (const Pool& pool : PoolsOf(nodes)) {
    if (pool.nodes.size() >= pool.k() + pool.m()) return "";
    shortfall = DescribeShortfall(pool.record, pool.nodes.size());
  }
  return shortfall;
}

}  // namespace

rpc::Methods SessionService::Methods() {
  return {rpc::Unary(this, &SessionService::DescribeVolume),
          rpc::Unary(this, &SessionService::OpenSession),
          rpc::Unary(this, &SessionService::RenewSession),
          rpc::Unary(this, &SessionService::AwaitRing)};
}

absl::StatusOr<pb::Room> SessionService::MeasureRoom(const pb::RenewSessionRequest& request,
                                                     pb::RenewSessionResponse& response) const {
  ASSIGN_OR_RETURN(auto nodes, registry_.Nodes());
  ASSIGN_OR_RETURN(const uint64_t metadata_bytes, metadata_.Room());
  std::optional<uint64_t> data_bytes = planner_.Room(nodes);
  if (!data_bytes) {
    CountDownNodesAsUp(nodes);
    data_bytes = planner_.Room(nodes);
  }
  response.set_room_unknown(!data_bytes);
  // An older mount would take a lack of credit for a full volume.
  if (!data_bytes && !request.heeds_unknown_room()) data_bytes = 1024 * kGiB;
  pb::Room room;
  // Hold back space for a checkpoint of the metadata backup, since a new one must be complete
  // before the old one is deleted.
  room.set_data_bytes(
      SaturatingMinus(data_bytes.value_or(0), EstimateCheckpointBytes(metadata_.counters())));
  room.set_metadata_bytes(metadata_bytes);
  return room;
}

absl::Status SessionService::DescribeVolume(const rpc::Call& call,
                                            const pb::DescribeVolumeRequest& /*request*/,
                                            pb::DescribeVolumeResponse& response) {
  *response.mutable_volume() = metadata_.VolumeWithFeatures();
  if (response.volume().encrypted()) {
    ASSIGN_OR_RETURN(const auto keyring,
                     metadata_.Snapshot()->Require<pb::Keyring>(keys::kKeyring));
    *response.mutable_key() = keyring.volume_key();
    response.set_key_volume(keyring.key_volume());
  }
  ASSIGN_OR_RETURN(const auto nodes, registry_.Nodes());
  response.set_shortfall(FindShortfall(nodes, response.volume().options()));
  response.set_scope(Raw(call.caller().scope));
  if (call.caller().is_confined())
    response.set_scope_path(PathOf(*metadata_.Snapshot(), RootOf(call.caller().scope)));
  response.set_may_repack(response.volume().encrypted() && !call.caller().is_mount());
  response.set_read_only(call.caller().role == pb::ROLE_READER);
  // A server that has this token uses TLS on the network, where every caller has a role.
  if (owner_token_ && call.caller().role == pb::ROLE_UNSPECIFIED)
    response.set_owner_token(owner_token_->ToString());
  return DescribeCluster(metadata_, registry_, *response.mutable_cluster());
}

absl::Status SessionService::OpenSession(const rpc::Call& call,
                                         const pb::OpenSessionRequest& request,
                                         pb::OpenSessionResponse& response) {
  const std::string& mount = request.session().mount();
  ASSIGN_OR_RETURN(const auto record,
                   metadata_.Snapshot()->Find<pb::MountRecord>(keys::Mount(mount)));
  const bool may_be_clone = !request.earlier_sessions().empty() && !request.earlier_ended() &&
                            record && record->session() != request.session().id();
  return server::OpenSession(metadata_, call.caller().scope, call.program(), request,
                             may_be_clone && credits_.Answers(mount), response);
}

absl::Status SessionService::RenewSession(const rpc::Call& call,
                                          const pb::RenewSessionRequest& request,
                                          pb::RenewSessionResponse& response) {
  RETURN_IF_ERROR(CheckRenewalLimits(request));
  ASSIGN_OR_RETURN(const pb::Room room, MeasureRoom(request, response));
  RETURN_IF_ERROR(CheckCallerSession(metadata_, call, request.session()));
  RETURN_IF_ERROR(NoteProgram(metadata_, request.session().mount(), call.program()));
  RETURN_IF_ERROR(feedback_.Take(call.caller().scope, request, response));
  RETURN_IF_ERROR(leases_.Renew(request, response));
  RETURN_IF_ERROR(credits_.Renew(request, room, response));
  return DescribeCluster(metadata_, registry_, *response.mutable_cluster());
}

absl::Status SessionService::AwaitRing(const rpc::Call& call, const pb::AwaitRingRequest& request,
                                       pb::AwaitRingResponse& response) {
  RETURN_IF_ERROR(CheckCallerSession(metadata_, call, request.session()));
  response.set_notifications(notifier_.Await(request.session().mount(), request.notifications()));
  return absl::OkStatus();
}

}  // namespace evenfs::server
