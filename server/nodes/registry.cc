#include "server/nodes/registry.h"

#include <spdlog/spdlog.h>

#include <algorithm>

#include "common/base/clock.h"
#include "server/nodes/node_records.h"
#include "server/nodes/pool_records.h"
#include "server/nodes/space.h"
#include "server/nodes/speeds.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

constexpr absl::Duration kMaxSilence = absl::Seconds(5);
constexpr absl::Duration kStartGrace = absl::Milliseconds(2500);

}  // namespace

pb::ClusterState AddressesOf(std::span<const pb::NodeStatus> nodes) {
  pb::ClusterState cluster;
  for (const pb::NodeStatus& node : nodes) {
    pb::NodeAddress& address = *cluster.add_nodes();
    address.set_id(node.record().id());
    address.set_name(node.record().description().name());
    address.set_address(node.record().description().address());
    address.set_local_address(node.record().description().local_address());
    address.set_speed(node.speed());
    address.set_up(node.up());
    address.set_doubted(!node.unreachable_reason().empty());
    address.set_connection(node.connection());
  }
  return cluster;
}

absl::Status Registry::Join(const pb::JoinRequest& request, const pb::Program& program,
                            pb::JoinResponse& response) {
  const pb::NodeDescription& joining = request.description();
  if (!request.volume().empty() && request.volume() != metadata_.volume().id()) {
    return Error(
        Code::kFailedPrecondition,
        "{} belongs to volume {}, but the server keeps volume {}; check --server, give the node an "
        "empty directory, or, if the server has lost its data, run 'evenfs recover'",
        joining.directory(), request.volume(), metadata_.volume().id());
  }
  RETURN_IF_ERROR(metadata_.CheckNotBehind(request.seen(), "the disk " + joining.directory()));
  const auto is_up = [&](NodeId node) {
    const absl::MutexLock lock(&mutex_);
    return IsBeating(node);
  };
  response.set_heeds_faults(true);
  *response.mutable_features() = metadata_.features().Get().ToList();
  response.set_volume(metadata_.volume().id());
  return metadata_.CommitOrDefer([&](Transaction& transaction) {
    return AdmitNode(transaction, request, program, is_up, response);
  });
}

absl::Status Registry::Report(const pb::HeartbeatRequest& request, uint64_t connection,
                              pb::HeartbeatResponse& response) {
  RETURN_IF_ERROR(metadata_.CheckNotStale());
  const NodeId node{request.node()};
  ASSIGN_OR_RETURN(const auto record, metadata_.Snapshot()->Find<pb::NodeRecord>(keys::Node(node)));
  if (!record || record->description().disk() != request.disk() || IsRemoved(*record)) {
    return absl::FailedPreconditionError("this disk is not a member of the volume");
  }
  *response.mutable_log_position() = metadata_.log_position();
  *response.mutable_features() = metadata_.features().Get().ToList();
  response.set_capacity_bytes(record->description().capacity_bytes());
  const absl::MutexLock lock(&mutex_);
  const std::string& name = record->description().name();
  if (heartbeats_.contains(node) && !IsBeating(node)) spdlog::info("{} is back", name);
  HeartbeatState& heartbeat =
      heartbeats_.try_emplace(node, HeartbeatState{.last_up = started_}).first->second;
  heartbeat.name = name;
  heartbeat.connection = connection;
  heartbeat.heard = MonotonicNow();
  heartbeat.report = request.report();
  heartbeat.access_list_version = request.access_list_version();
  Judge(node, heartbeat);
  return absl::OkStatus();
}

void Registry::Judge(NodeId node, HeartbeatState& heartbeat) {
  pb::Fault fault = heartbeat.report.fault();
  if (fault.kind() == pb::Fault::NONE) {
    if (const UnreachableReports::Report report = unreachable_reports_.List(heartbeat.heard)[node];
        report.counts_as_down) {
      fault.set_message("no mount can use it: " + report.reason);
    }
    if (!heartbeat.dial_failure.empty())
      fault.set_message("it takes no new connection: " + heartbeat.dial_failure);
    if (!fault.message().empty()) fault.set_kind(pb::Fault::UNREACHABLE);
  }
  const pb::Fault::Kind before = std::exchange(heartbeat.fault, fault).kind();
  if (fault.kind() == pb::Fault::NONE) heartbeat.last_up = heartbeat.heard;
  if (fault.kind() == before) return;
  if (before == pb::Fault::DISK_FAILS) ++heartbeat.disk_recoveries;
  if (fault.kind() == pb::Fault::NONE) return spdlog::info("{} works again", heartbeat.name);
  spdlog::warn("{} counts as down, because {}", heartbeat.name, fault.message());
}

void Registry::NoteDial(NodeId node, uint64_t connection, const absl::Status& outcome) {
  const absl::MutexLock lock(&mutex_);
  const auto heartbeat = heartbeats_.find(node);
  if (heartbeat != heartbeats_.end() && heartbeat->second.connection == connection)
    heartbeat->second.dial_failure = Message(outcome);
}

void Registry::NoteStartFault(const std::string& directory, const pb::Fault& fault) {
  const absl::MutexLock lock(&mutex_);
  start_faults_.erase(directory);
  if (fault.kind() != pb::Fault::NONE) start_faults_[directory] = fault;
}

void Registry::NoteRenewal(const pb::RenewSessionRequest& renewal) {
  const absl::MutexLock lock(&mutex_);
  unreachable_reports_.Note(renewal, heartbeats_.size(), MonotonicNow());
}

void Registry::NoteReport(NodeId node, const pb::NodeReport& report) {
  const absl::MutexLock lock(&mutex_);
  if (heartbeats_.contains(node)) heartbeats_.at(node).report = report;
}

void Registry::Disconnect(NodeId node, uint64_t connection) {
  const absl::MutexLock lock(&mutex_);
  const auto heartbeat = heartbeats_.find(node);
  if (heartbeat == heartbeats_.end() || heartbeat->second.connection != connection) return;
  spdlog::info("{} has disconnected", heartbeat->second.name);
  heartbeat->second.connection = 0;
}

void Registry::AwaitCapacity(const pb::NodeRecord& node) const {
  const NodeId id{node.id()};
  const absl::MutexLock lock(&mutex_);
  const auto heard = [&]() ABSL_SHARED_LOCKS_REQUIRED(mutex_) {
    return !IsBeating(id) ||
           heartbeats_.at(id).report.capacity_bytes() == node.description().capacity_bytes();
  };
  mutex_.AwaitWithTimeout(absl::Condition(&heard), kMaxSilence);
}

void Registry::AwaitAccessList(const rpc::AccessControl& access_control) const {
  const uint64_t version = access_control.version();
  const absl::MutexLock lock(&mutex_);
  const auto heard = [&]() ABSL_SHARED_LOCKS_REQUIRED(mutex_) {
    return std::ranges::all_of(heartbeats_, [&](const auto& entry) {
      mutex_.AssertReaderHeld();
      return !IsBeating(entry.first) || entry.second.access_list_version == version;
    });
  };
  mutex_.AwaitWithTimeout(absl::Condition(&heard), kMaxSilence);
}

void Registry::AwaitFeatures() const {
  const Features required = metadata_.features().Get();
  const absl::MutexLock lock(&mutex_);
  const auto stored = [&]() ABSL_SHARED_LOCKS_REQUIRED(mutex_) {
    return std::ranges::all_of(heartbeats_, [&](const auto& entry) {
      mutex_.AssertReaderHeld();
      return !IsBeating(entry.first) ||
             required.Without(Features(entry.second.report.features())).empty();
    });
  };
  mutex_.AwaitWithTimeout(absl::Condition(&stored), 2 * kMaxSilence);
}

void Registry::Describe(const HeartbeatState& heartbeat, pb::NodeStatus& node) const {
  const absl::Time now = MonotonicNow();
  const bool beating = IsBeating(NodeId{node.record().id()}) && !IsRemoved(node.record());
  node.set_connection(heartbeat.connection);
  node.set_up(beating && heartbeat.fault.kind() == pb::Fault::NONE);
  if (beating && !node.up()) *node.mutable_fault() = heartbeat.fault;
  if (const auto start = start_faults_.find(node.record().description().directory());
      start != start_faults_.end() && !beating && !IsRetired(node.record()) &&
      IsEmbedded(node.record())) {
    *node.mutable_fault() = start->second;
  }
  node.set_silent_seconds(absl::ToInt64Seconds(now - heartbeat.heard));
  if (!node.up()) node.set_down_seconds(absl::ToInt64Seconds(now - heartbeat.last_up));
  node.set_disk_recoveries(heartbeat.disk_recoveries);
}

bool Registry::IsBeating(NodeId node) const {
  const auto heartbeat = heartbeats_.find(node);
  return heartbeat != heartbeats_.end() && heartbeat->second.connection != 0 &&
         MonotonicNow() - heartbeat->second.heard < kMaxSilence;
}

absl::StatusOr<std::vector<pb::NodeStatus>> Registry::Nodes() const {
  const std::unique_ptr<Reader> reader = metadata_.Snapshot();
  ASSIGN_OR_RETURN(auto members, ReadNodes(*reader));
  ASSIGN_OR_RETURN(PoolRecords pools, ReadPools(*reader, metadata_.volume().options()));
  const absl::MutexLock lock(&mutex_);
  const auto all_heard = [&]() ABSL_SHARED_LOCKS_REQUIRED(mutex_) {
    return std::ranges::all_of(members, [&](const pb::NodeRecord& member) {
      mutex_.AssertReaderHeld();
      return IsRetired(member) || heartbeats_.contains(NodeId{member.id()});
    });
  };
  if (MonotonicNow() < started_ + kStartGrace) {
    mutex_.AwaitWithTimeout(absl::Condition(&all_heard), started_ + kStartGrace - MonotonicNow());
  }
  std::vector<pb::NodeStatus> nodes;
  auto unreachable_reports = unreachable_reports_.List(MonotonicNow());
  for (pb::NodeRecord& member : members) {
    const NodeId id{member.id()};
    pb::NodeStatus& node = nodes.emplace_back();
    // A removed node may have outlived its pool.
    *node.mutable_pool() =
        pools.at(pools.contains(PoolId{member.pool()}) ? PoolId{member.pool()} : PoolId{});
    *node.mutable_record() = std::move(member);
    if (const auto heartbeat = heartbeats_.find(id); heartbeat == heartbeats_.end()) {
      Describe({.heard = started_, .last_up = started_}, node);
    } else {
      Describe(heartbeat->second, node);
      *node.mutable_report() = heartbeat->second.report;
    }
    if (!IsRunning(node)) continue;
    node.set_unreachable_reason(unreachable_reports[id].reason);
    node.set_unreachable_for_all_mounts(unreachable_reports[id].by_all);
  }
  ShareFreeSpace(nodes);
  AssignSpeeds(nodes);
  return nodes;
}

}  // namespace evenfs::server
