#include "common/base/clock.h"
#include "common/base/units.h"
#include "server/maintenance/jobs/jobs.h"
#include "server/nodes/space.h"
#include "server/store/schema/keys.h"
#include "server/store/schema/stripes.h"

namespace evenfs::server {
namespace {

constexpr size_t kMaxReplicasOfShard = 3;
// The most that one run copies, because copying competes with the reads that it is to speed up.
constexpr uint64_t kMaxReplicatedBytesInRun = 256 * kMiB;

double FillOf(const pb::NodeStatus& node) {
  const auto used = static_cast<double>(node.report().used_bytes());
  return used / std::max(used + static_cast<double>(node.free_bytes()), 1.0);
}

// One run of the job. It drops the replicas that are no longer hot, and makes some new ones.
class HotReplicator {
 public:
  HotReplicator(Job& job, NodeMap nodes, HotReplicas& replicas, DirtyStripeGroups& dirty_groups)
      : job_(job), nodes_(std::move(nodes)), replicas_(replicas), dirty_groups_(dirty_groups) {}

  absl::Status Run(const std::vector<ReadTracker::Reading>& readings) {
    absl::flat_hash_map<ShardKey, double> times;
    for (const ReadTracker::Reading& reading : readings) times[reading.shard] = reading.times;
    for (const auto& [shard, replicas] : replicas_.List())
      RETURN_IF_ERROR(DropSurplus(shard, replicas.nodes, times[shard]));
    if (readings.empty() || readings[0].times < threshold_) return absl::OkStatus();

    table_ = replicas_.List();
    bytes_left_ = std::min(kMaxReplicatedBytesInRun,
                           SaturatingMinus(replicas_.budget_bytes(), replicas_.Status().bytes()));
    std::vector<std::pair<ReadTracker::Reading, pb::Stripe>> hot;
    for (const ReadTracker::Reading& reading : readings) {
      ASSIGN_OR_RETURN(auto stripe, FindStripe(reading.shard));
      if (!stripe) continue;
      AddLoad(reading, *stripe, 1);
      if (reading.times >= threshold_) hot.emplace_back(reading, *std::move(stripe));
    }
    // Every hot shard gets its first replica before any gets a second.
    for (size_t count = 1; count <= kMaxReplicasOfShard; ++count) {
      for (const auto& [reading, stripe] : hot) {
        if (reading.times >= threshold_ * static_cast<double>(count) &&
            ReplicasOf(reading.shard).size() < count)
          Plan(reading, stripe);
      }
    }
    return Copy();
  }

 private:
  using Copying = Order<pb::RebuildShardsRequest>;

  // Returns the shard's stripe, or nullopt unless the shard holds file data and the stripe is live
  // and undamaged.
  absl::StatusOr<std::optional<pb::Stripe>> FindStripe(ShardKey shard) const {
    ASSIGN_OR_RETURN(const auto record, reader_->Find<pb::StripeRecord>(keys::Stripe(shard.first)));
    if (!record || record->stripe().has_backup() || record->live_bytes() == 0 ||
        BadShards(*record) != 0 || shard.second >= record->stripe().data_shards())
      return std::nullopt;
    return record->stripe();
  }

  // A pool that is low on space holds no replicas, because users' data has priority.
  bool MayHoldReplica(NodeId node, const pb::Stripe& stripe, uint32_t index) const {
    return TakesShards(nodes_[node]) && nodes_[node].pool().id() == stripe.pool() &&
           !low_.contains(PoolId{stripe.pool()}) &&
           stripe.shards(static_cast<int>(index)).node() != Raw(node);
  }

  // Drops the shard's surplus replicas. A replica is kept until the read rate falls to half of what
  // created it, so that replicas are not made and dropped all the time.
  absl::Status DropSurplus(ShardKey shard, std::vector<NodeId> holders, double times) {
    ASSIGN_OR_RETURN(const auto stripe, FindStripe(shard));
    const auto is_fit = [&](NodeId node) {
      return stripe && MayHoldReplica(node, *stripe, shard.second);
    };
    std::ranges::sort(holders, {},
                      [&](NodeId node) { return std::pair(!is_fit(node), FillOf(nodes_[node])); });
    for (; !holders.empty() && (!is_fit(holders.back()) ||
                                2 * times < threshold_ * static_cast<double>(holders.size()));
         holders.pop_back())
      replicas_.Drop(shard, holders.back());
    return absl::OkStatus();
  }

  std::span<const NodeId> ReplicasOf(ShardKey shard) const {
    const auto found = table_.find(shard);
    return found == table_.end() ? std::span<const NodeId>() : found->second.nodes;
  }

  // Divides the bytes read from a shard evenly among the nodes that hold it, and adds them to those
  // nodes' loads. A `sign` of -1 subtracts them.
  void AddLoad(const ReadTracker::Reading& reading, const pb::Stripe& stripe, int sign) {
    const std::span<const NodeId> holders = ReplicasOf(reading.shard);
    const double share = sign * reading.bytes / static_cast<double>(holders.size() + 1);
    load_[NodeId{stripe.shards(static_cast<int>(reading.shard.second)).node()}] += share;
    for (const NodeId node : holders) load_[node] += share;
  }

  void Plan(const ReadTracker::Reading& reading, const pb::Stripe& stripe) {
    const uint32_t index = reading.shard.second;
    const uint32_t length = stripe.shards(static_cast<int>(index)).length();
    if (length > bytes_left_ || table_.size() >= HotReplicas::kMaxShards) return;
    std::optional<std::pair<double, NodeId>> best;
    for (const pb::NodeStatus& node : nodes_.all()) {
      const NodeId id{node.record().id()};
      if (!MayHoldReplica(id, stripe, index) || node.free_bytes() < 2 * uint64_t{length} ||
          std::ranges::count(ReplicasOf(reading.shard), id) > 0)
        continue;
      const std::pair wait((load_[id] + length) / std::max(static_cast<double>(node.speed()), 1.0),
                           id);
      if (!best || wait < *best) best = wait;
    }
    if (!best) return;
    AddLoad(reading, stripe, -1);
    table_[reading.shard].nodes.push_back(best->second);
    AddLoad(reading, stripe, 1);
    bytes_left_ -= length;
    nodes_.Charge(best->second, length);
    auto& rebuild = *OrderFor(orders_, best->second).request.add_shards();
    *rebuild.mutable_stripe() = stripe;
    rebuild.set_index(index);
    rebuild.set_intact(true);
    dirty_groups_.Add(reading.shard.first);
  }

  absl::Status Copy() {
    RETURN_IF_ERROR(job_.dispatcher().Run(orders_));
    for (const Copying& order : orders_) {
      job_.Note(Message(order.status));
      for (int i = 0; i < std::min(order.response.results_size(), order.request.shards_size());
           ++i) {
        const auto& result = order.response.results(i);
        job_.Note(result.read_error() + result.write_error());
        if (!result.read_error().empty() || !result.write_error().empty()) continue;
        replicas_.Add(order.request.shards(i).stripe(), order.request.shards(i).index(),
                      order.node);
        job_.progress().set_done_bytes(job_.progress().done_bytes() + result.read_bytes());
      }
    }
    return absl::OkStatus();
  }

  std::set<PoolId> LowPools() const {
    std::set<PoolId> low;
    for (const Pool& pool : PoolsOf(nodes_.all())) {
      if (IsLow(MeasureSpace(pool))) low.insert(pool.id());
    }
    return low;
  }

  Job& job_;
  NodeMap nodes_;
  HotReplicas& replicas_;
  DirtyStripeGroups& dirty_groups_;
  const double threshold_ = job_.options().hot_reads;
  const std::unique_ptr<Reader> reader_ = job_.metadata().Snapshot();
  const std::set<PoolId> low_ = LowPools();
  HotReplicas::Table table_;  // Includes the replicas that are only planned so far.
  absl::flat_hash_map<NodeId, double> load_;
  uint64_t bytes_left_ = 0;
  std::vector<Copying> orders_;
};

}  // namespace

absl::Status ReplicateHotShards(Job& job, ReadTracker& read_tracker, HotReplicas& hot_replicas,
                                DirtyStripeGroups& dirty_groups) {
  ASSIGN_OR_RETURN(NodeMap nodes, job.CurrentNodes());
  return HotReplicator(job, std::move(nodes), hot_replicas, dirty_groups)
      .Run(read_tracker.Read(MonotonicNow()));
}

}  // namespace evenfs::server
