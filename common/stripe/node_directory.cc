#include "common/stripe/node_directory.h"

#include <spdlog/spdlog.h>

#include "common/base/clock.h"
#include "common/rpc/call/call_group.h"

namespace evenfs {
namespace {

constexpr absl::Duration kUnhealthyPeriod = absl::Seconds(15);
// The timeout for one read, which is sized to the link, or for one piece of a shard. A dead node is
// detected sooner in other ways.
constexpr absl::Duration kUpTimeout = absl::Seconds(120);
constexpr absl::Duration kLastResortTimeout = absl::Seconds(5);
// Further suspect stripes are dropped, and left for the scrub to find.
constexpr size_t kMaxSuspects = 1024;
constexpr int kProbesBeforeReport = 3;

bool IsConnectionFailure(const absl::Status& status) {
  return absl::IsUnavailable(status) || absl::IsUnauthenticated(status);
}

// A node that runs in the server's process is dialled by the name that has reached the server,
// since the name that its machine has for itself may mean nothing here.
std::string AddressToDial(const pb::NodeAddress& node, const rpc::Address* server) {
  if (node.local_address().empty()) return node.address();
  if (server == nullptr || server->is_unix()) return node.local_address();
  const auto local = rpc::Address::Parse(node.local_address());
  return local.ok() ? server->WithPort(local->port()).ToString() : node.address();
}

}  // namespace

void NodeDirectory::Update(const pb::ClusterState& cluster, const rpc::Address* server) {
  const absl::MutexLock lock(&mutex_);
  for (const pb::NodeAddress& latest : cluster.nodes()) {
    Node& node = nodes_[NodeId{latest.id()}];
    node.name = latest.name();
    loads_.SetSpeed(NodeId{latest.id()}, latest.speed());
    if (latest.up() && !node.up) node.unhealthy_until = absl::InfinitePast();
    node.up = latest.up();
    node.doubted = latest.doubted();
    if (!node.up && !node.doubted) {
      node.unreachable = absl::OkStatus();
      node.failed_probes = 0;
    }
    const std::string dialled = AddressToDial(latest, server);
    // Reconnect after a node restarts. gRPC would notice the closed connection only by failing a
    // call.
    if (std::exchange(node.connection, latest.connection()) == latest.connection() &&
        node.channel != nullptr && node.channel->address().ToString() == dialled) {
      continue;
    }
    const auto address = rpc::Address::Parse(dialled);
    LogIfError(address.status(), "node " + node.name);
    node.channel = address.ok() ? std::make_shared<rpc::Channel>(std::vector{*address},
                                                                 credentials_, pb::ROLE_NODE)
                                : nullptr;
    node.unhealthy_until = absl::InfinitePast();
  }
}

bool NodeDirectory::IsHealthy(NodeId node) const {
  const absl::MutexLock lock(&mutex_);
  const auto found = nodes_.find(node);
  return found != nodes_.end() && found->second.up &&
         found->second.unhealthy_until < MonotonicNow();
}

bool NodeDirectory::IsUp(NodeId node) const {
  const absl::MutexLock lock(&mutex_);
  const auto found = nodes_.find(node);
  return found != nodes_.end() && found->second.up;
}

bool NodeDirectory::RefusedLastShard(NodeId node) const {
  const absl::MutexLock lock(&mutex_);
  return refusing_.contains(node);
}

void NodeDirectory::NoteShard(NodeId node, bool stored) {
  const absl::MutexLock lock(&mutex_);
  if (stored) {
    refusing_.erase(node);
  } else {
    refusing_.insert(node);
  }
}

void NodeDirectory::Suspect(StripeId stripe) {
  const absl::MutexLock lock(&mutex_);
  if (suspects_.size() < kMaxSuspects) suspects_.insert(Raw(stripe));
}

std::vector<uint64_t> NodeDirectory::TakeSuspects() {
  const absl::MutexLock lock(&mutex_);
  const auto taken = std::exchange(suspects_, {});
  return {taken.begin(), taken.end()};
}

bool NodeDirectory::ShouldLogDamage(StripeId stripe, uint32_t shard) {
  const absl::MutexLock lock(&mutex_);
  if (logged_damage_.size() >= kMaxSuspects) logged_damage_.clear();
  return logged_damage_.emplace(stripe, shard).second;
}

std::vector<NodeId> NodeDirectory::ListDoubtful() const {
  const absl::MutexLock lock(&mutex_);
  std::vector<NodeId> doubtful;
  for (const auto& [id, node] : nodes_) {
    if (node.doubted || (node.up && !node.unreachable.ok())) doubtful.push_back(id);
  }
  return doubtful;
}

void NodeDirectory::NoteProbe(NodeId node, const absl::Status& outcome) {
  const absl::MutexLock lock(&mutex_);
  if (IsConnectionFailure(outcome)) ++nodes_.at(node).failed_probes;
}

std::map<NodeId, std::string> NodeDirectory::ListUnreachable() const {
  const absl::MutexLock lock(&mutex_);
  std::map<NodeId, std::string> unreachable;
  for (const auto& [id, node] : nodes_) {
    if (node.failed_probes >= kProbesBeforeReport) unreachable[id] = Message(node.unreachable);
  }
  return unreachable;
}

absl::StatusOr<rpc::CallGroup::Call> NodeDirectory::PrepareCall(
    NodeId node, google::protobuf::Message& response, const std::function<bool()>& cancelled,
    std::function<void(const absl::Status&)> done) {
  const absl::MutexLock lock(&mutex_);
  const auto found = nodes_.find(node);
  if (found == nodes_.end() || found->second.channel == nullptr) {
    return Error(Code::kUnavailable, "the address of node {} is unknown", Raw(node));
  }
  const bool up = found->second.up;
  return rpc::CallGroup::Call{
      .channel = found->second.channel,
      .response = &response,
      .deadline = Deadline(up ? kUpTimeout : kLastResortTimeout,
                           [=, this] { return cancelled() || (up && !IsUp(node)); }),
      .done = [=, this, done = std::move(done)](const absl::Status& status) {
        if (!absl::IsCancelled(status)) return done(NoteOutcome(node, status));
        done(cancelled() ? status : NoteOutcome(node, absl::UnavailableError("it went down")));
      }};
}

absl::Status NodeDirectory::NoteOutcome(NodeId node, const absl::Status& status) {
  const absl::MutexLock lock(&mutex_);
  Node& known = nodes_.at(node);
  const absl::Time now = MonotonicNow();
  if (status.ok()) {
    known.unhealthy_until = absl::InfinitePast();
    known.unreachable = status;
    known.failed_probes = 0;
    return status;
  }
  if (IsConnectionFailure(status)) known.unreachable = status;
  absl::Status named = Annotate(status, "node " + known.name);
  // A node that is full still serves reads.
  if (absl::IsResourceExhausted(status)) return named;
  if (known.unhealthy_until < now) spdlog::warn("{}; working around it", Message(named));
  known.unhealthy_until = now + kUnhealthyPeriod;
  return named;
}

}  // namespace evenfs
