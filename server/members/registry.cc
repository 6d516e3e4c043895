#include "server/members/registry.h"

#include <spdlog/spdlog.h>

#include <algorithm>

#include "common/base/units.h"
#include "common/rpc/address.h"
#include "server/members/space.h"
#include "server/store/keys.h"

namespace evenfs::server {
namespace {

constexpr absl::Duration kLongestSilence = absl::Seconds(5);
constexpr absl::Duration kStartGrace = absl::Milliseconds(2500);
constexpr size_t kLongestLabel = 64;

absl::StatusOr<std::vector<pb::NodeRecord>> ReadMembers(const Reader& reader) {
  std::vector<pb::NodeRecord> members;
  RETURN_IF_ERROR(reader.Scan(
      keys::kAllNodes, "",
      [&](std::string_view key, std::string_view value) -> absl::StatusOr<bool> {
        ASSIGN_OR_RETURN(members.emplace_back(), ParseRecord<pb::NodeRecord>(key, value));
        return true;
      }));
  return members;
}

absl::Status Validate(const pb::NodeDescription& description) {
  for (const std::string& label : {description.name(), description.domain()}) {
    if (label.size() > kLongestLabel || Printable(label) != label) {
      return Error(Code::kInvalidArgument,
                   "a node's name and domain are printable text of at most {} bytes",
                   kLongestLabel);
    }
  }
  if (description.disk().empty()) return absl::InvalidArgumentError("the disk has no identity");
  return rpc::Address::Parse(description.address()).status();
}

std::string FreeName(const std::vector<pb::NodeRecord>& members, uint32_t number) {
  for (;; ++number) {
    std::string name = fmt::format("node{}", number);
    const auto has_it = [&](const auto& member) { return member.description().name() == name; };
    if (std::ranges::none_of(members, has_it)) return name;
  }
}

}  // namespace

pb::ClusterState AddressesOf(std::span<const pb::NodeStatus> nodes) {
  pb::ClusterState cluster;
  for (const pb::NodeStatus& node : nodes) {
    pb::NodeAddress& address = *cluster.add_nodes();
    address.set_id(node.record().id());
    address.set_name(node.record().description().name());
    address.set_address(node.record().description().address());
    address.set_up(node.up());
  }
  return cluster;
}

absl::Status Registry::Join(const pb::JoinRequest& request, pb::JoinResponse& response) {
  const pb::NodeDescription& joining = request.description();
  RETURN_IF_ERROR(Validate(joining));
  if (!request.volume().empty() && request.volume() != metadata_.volume().id()) {
    return Error(Code::kFailedPrecondition,
                 "{} belongs to volume {}, but the server keeps volume {}; check --server, or give "
                 "the node an empty directory",
                 joining.directory(), request.volume(), metadata_.volume().id());
  }
  return metadata_.Commit([&](Transaction& transaction) {
    ASSIGN_OR_RETURN(const auto members, ReadMembers(transaction));
    pb::NodeRecord before;
    for (const pb::NodeRecord& member : members) {
      RETURN_IF_ERROR(CheckNoClash(joining, member));
      if (member.description().disk() == joining.disk()) before = member;
    }
    pb::NodeRecord record = before;
    if (before.id() == 0) record.set_id(transaction.ledger().next_node());
    *record.mutable_description() = joining;
    if (joining.name().empty()) {
      record.mutable_description()->set_name(before.id() == 0 ? FreeName(members, record.id())
                                                              : before.description().name());
    }
    response.set_volume(metadata_.volume().id());
    response.set_node(record.id());
    response.set_name(record.description().name());
    if (request.dry_run() || record.SerializeAsString() == before.SerializeAsString()) {
      return absl::OkStatus();
    }
    if (before.id() == 0) transaction.ledger().set_next_node(record.id() + 1);
    transaction.Put(keys::Node(NodeId{record.id()}), record);
    return absl::OkStatus();
  });
}

absl::Status Registry::CheckNoClash(const pb::NodeDescription& joining,
                                    const pb::NodeRecord& member) const {
  const pb::NodeDescription& known = member.description();
  const bool same_place =
      known.host() == joining.host() && known.directory() == joining.directory();
  if (known.disk() == joining.disk()) {
    const absl::MutexLock lock(&mutex_);
    if (same_place || !IsUp(NodeId{member.id()})) return absl::OkStatus();
    return Error(Code::kAlreadyExists, "{} is a copy of node {}, which is running at {}; stop one",
                 joining.directory(), known.name(), known.address());
  }
  if (same_place) {
    return Error(Code::kFailedPrecondition,
                 "{} used to hold node {}, and no longer does; mount that disk, or, if it is lost, "
                 "start its replacement in another directory",
                 joining.directory(), known.name());
  }
  if (known.name() == joining.name()) {
    return Error(Code::kAlreadyExists, "another disk is called {}; choose another --name",
                 known.name());
  }
  return absl::OkStatus();
}

absl::Status Registry::Report(const pb::HeartbeatRequest& request, const void* stream) {
  const NodeId node{request.node()};
  ASSIGN_OR_RETURN(const auto record, metadata_.Snapshot()->Find<pb::NodeRecord>(keys::Node(node)));
  if (!record || record->description().disk() != request.disk()) {
    return absl::FailedPreconditionError("this disk has not joined the volume");
  }
  const absl::MutexLock lock(&mutex_);
  const std::string& name = record->description().name();
  if (pulses_.contains(node) && !IsUp(node)) spdlog::info("{} is back", name);
  pulses_[node] = {name, stream, absl::Now(), request.report()};
  return absl::OkStatus();
}

void Registry::Disconnect(NodeId node, const void* stream) {
  const absl::MutexLock lock(&mutex_);
  const auto pulse = pulses_.find(node);
  if (pulse == pulses_.end() || pulse->second.stream != stream) return;
  spdlog::info("{} has disconnected", pulse->second.name);
  pulse->second.stream = nullptr;
}

bool Registry::IsUp(NodeId node) const {
  const auto pulse = pulses_.find(node);
  return pulse != pulses_.end() && pulse->second.stream != nullptr &&
         absl::Now() - pulse->second.heard < kLongestSilence;
}

absl::StatusOr<std::vector<pb::NodeStatus>> Registry::Nodes() const {
  ASSIGN_OR_RETURN(auto members, ReadMembers(*metadata_.Snapshot()));
  const absl::MutexLock lock(&mutex_);
  const auto all_heard = [&]() ABSL_SHARED_LOCKS_REQUIRED(mutex_) {
    return pulses_.size() >= members.size();
  };
  if (absl::Now() < started_ + kStartGrace) {
    mutex_.AwaitWithDeadline(absl::Condition(&all_heard), started_ + kStartGrace);
  }
  std::vector<pb::NodeStatus> nodes;
  for (pb::NodeRecord& member : members) {
    pb::NodeStatus& node = nodes.emplace_back();
    const auto pulse = pulses_.find(NodeId{member.id()});
    const bool heard = pulse != pulses_.end();
    if (heard) *node.mutable_report() = pulse->second.report;
    node.set_up(IsUp(NodeId{member.id()}));
    node.set_silent_seconds(
        absl::ToInt64Seconds(absl::Now() - (heard ? pulse->second.heard : started_)));
    *node.mutable_record() = std::move(member);
  }
  ShareFreeSpace(nodes);
  return nodes;
}

}  // namespace evenfs::server
