#include "server/nodes/prober.h"

#include "common/base/clock.h"
#include "common/base/thread_pool.h"
#include "common/base/units.h"
#include "common/process/log.h"
#include "server/nodes/node_records.h"
#include "server/store/schema/stripes.h"

namespace evenfs::server {
namespace {

constexpr absl::Duration kProberTick = absl::Milliseconds(250);
constexpr absl::Duration kRecheckDelay = absl::Seconds(5);
constexpr absl::Duration kProbeRetry = absl::Minutes(1);
// A probe grows until it lasts this long, or is this large.
constexpr absl::Duration kMinProbeTime = absl::Milliseconds(100);
constexpr uint32_t kMinProbeBytes = 16 * kKiB;
constexpr uint32_t kMaxProbeBytes = 4 * kMiB;
constexpr int kCountedProbes = 3;
constexpr int kStripesSearched = 256;

// Adds shards from a random part of the volume to the probe, so that few are in the node's cache.
absl::Status AddSomeShards(Metadata& metadata, NodeId node, pb::ProbeRequest& request) {
  const uint64_t first = FirstIdOf(metadata.volume().epoch());
  const StripeId from{first + RandomNumber() % (metadata.counters().next_stripe() - first + 1)};
  int searched = 0;
  uint64_t bytes = 0;
  return ForEachStripe(*metadata.Snapshot(), from, [&](const pb::StripeRecord& record) {
    if (const std::optional<int> index = ShardOn(record.stripe(), node)) {
      pb::ShardId& name = *request.add_shards();
      name.set_stripe(record.stripe().id());
      name.set_index(*index);
      bytes += record.stripe().shards(*index).length();
    }
    return bytes < request.bytes() && ++searched < kStripesSearched;
  });
}

absl::StatusOr<absl::Duration> TimeProbe(Metadata& metadata, Dispatcher& dispatcher, NodeId node,
                                         uint32_t bytes) {
  std::vector<Order<pb::ProbeRequest>> orders = {{.node = node}};
  orders[0].request.set_bytes(bytes);
  RETURN_IF_ERROR(AddSomeShards(metadata, node, orders[0].request));
  const absl::Time start = MonotonicNow();
  RETURN_IF_ERROR(dispatcher.Run(orders));
  RETURN_IF_ERROR(orders[0].status);
  return std::max(MonotonicNow() - start, absl::Microseconds(1));
}

// Other activity can only slow a probe down, so the fastest of several probes is used.
absl::StatusOr<uint64_t> MeasureSpeed(Metadata& metadata, Dispatcher& dispatcher, NodeId node) {
  RETURN_IF_ERROR(TimeProbe(metadata, dispatcher, node, 0).status());  // Opens the connection.
  double best = 1;
  uint32_t bytes = kMinProbeBytes;
  for (int counted = 0; counted < kCountedProbes;) {
    ASSIGN_OR_RETURN(const absl::Duration took, TimeProbe(metadata, dispatcher, node, bytes));
    if (took < kMinProbeTime && bytes < kMaxProbeBytes) {
      bytes *= 4;
    } else {
      best = std::max(best, bytes / absl::ToDoubleSeconds(took));
      ++counted;
    }
  }
  return static_cast<uint64_t>(best);
}

}  // namespace

Prober::Prober(Metadata& metadata, const Registry& registry, absl::Duration interval)
    : metadata_(metadata), registry_(registry), interval_(interval), thread_([this] {
        NameThread("prober");
        Dispatcher dispatcher(metadata_, registry_, [this] { return stop_.HasBeenNotified(); });
        absl::Status last;
        while (!stop_.WaitForNotificationWithTimeout(kProberTick)) {
          const absl::Status status = Tick(dispatcher);
          if (std::exchange(last, status) != status && !absl::IsCancelled(status)) {
            LogIfError(status, "cannot measure a node's speed");
          }
        }
      }) {}

absl::Status Prober::Tick(Dispatcher& dispatcher) {
  if (!metadata_.CheckNotStale().ok()) return absl::OkStatus();
  ASSIGN_OR_RETURN(const NodeMap nodes, dispatcher.CurrentNodes());
  bool idle = !nodes.IsServingMounts();
  absl::Status outcome;
  for (const pb::NodeStatus& node : nodes.all()) {
    if (!node.up()) continue;
    const NodeId id{node.record().id()};
    absl::ReleasableMutexLock deciding(&mutex_);
    const Known known =
        known_.try_emplace(id, Known{SpeedEstimate(node.record().measured_bytes_per_second())})
            .first->second;
    deciding.Release();
    if (interval_ != absl::InfiniteDuration() && known.due <= MonotonicNow() &&
        node.record().description().bandwidth_bytes_per_second() == 0 &&
        (idle || known.estimate.speed() == 0)) {
      outcome.Update(Probe(dispatcher, id, /*replace=*/false));
      idle = false;  // A mount may have become busy during the probe.
    }
    outcome.Update(Store(node.record()));
  }
  return outcome;
}

absl::Status Prober::ProbeAll(const std::function<bool()>& cancelled,
                              pb::ProbeNodesResponse& response) {
  Dispatcher dispatcher(metadata_, registry_, cancelled);
  ASSIGN_OR_RETURN(const NodeMap nodes, dispatcher.CurrentNodes());
  for (const pb::NodeStatus& node : nodes.all()) {
    if (!node.up()) continue;
    const absl::Status status = Probe(dispatcher, NodeId{node.record().id()}, /*replace=*/true);
    RETURN_IF_ERROR(dispatcher.Check());
    if (!status.ok()) response.add_problems(Message(status));
    RETURN_IF_ERROR(Store(node.record()));
  }
  return absl::OkStatus();
}

absl::Status Prober::Probe(Dispatcher& dispatcher, NodeId node, bool replace) {
  const absl::MutexLock alone(&probing_);
  const absl::StatusOr<uint64_t> speed = MeasureSpeed(metadata_, dispatcher, node);
  const absl::MutexLock lock(&mutex_);
  if (!speed.ok()) {
    if (known_.contains(node)) known_.at(node).due = MonotonicNow() + kProbeRetry;
    return speed.status();
  }
  Known& known = known_[node];
  if (replace) known.estimate = SpeedEstimate();
  known.due = MonotonicNow() +
              (known.estimate.Add(*speed) ? std::min(kRecheckDelay, interval_) : interval_);
  return absl::OkStatus();
}

absl::Status Prober::Store(const pb::NodeRecord& node) {
  const NodeId id{node.id()};
  const auto latest = [&] {
    const absl::MutexLock lock(&mutex_);
    return known_.contains(id) ? known_.at(id).estimate.speed() : node.measured_bytes_per_second();
  };
  if (latest() == node.measured_bytes_per_second()) return absl::OkStatus();
  return UpdateNode(metadata_, id, [&](pb::NodeRecord& record) {
    record.set_measured_bytes_per_second(latest());
    return absl::OkStatus();
  });
}

void Prober::NoteTraffic(std::span<const pb::NodeTraffic> traffic) {
  const absl::MutexLock lock(&mutex_);
  for (const pb::NodeTraffic& own : traffic) {
    const auto found = known_.find(NodeId{own.node()});
    if (found == known_.end()) continue;
    Known& known = found->second;
    const std::optional<uint64_t> sample = SampleOf(own, traffic, known.estimate.speed());
    const bool in_doubt = sample && known.estimate.Add(*sample);
    if (in_doubt || own.late()) known.due = absl::InfinitePast();
  }
}

}  // namespace evenfs::server
