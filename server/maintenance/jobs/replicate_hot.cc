#include "common/base/clock.h"
#include "common/base/units.h"
#include "server/jobs/jobs.h"
#include "server/nodes/space.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

constexpr size_t kMostCopiesOfShard = 3;
// Copying competes with the very reads that it is to speed up.
constexpr uint64_t kBytesInSpreading = 256 * kMiB;

double FillOf(const pb::NodeStatus& node) {
  const auto used = static_cast<double>(node.report().used_bytes());
  return used / std::max(used + static_cast<double>(node.free_bytes()), 1.0);
}

// One turn: drops the copies that have cooled, and makes some that are wanted.
class Spreader {
 public:
  Spreader(Job& job, NodeMap nodes) : job_(job), nodes_(std::move(nodes)) {}

  absl::Status Run() {
    const std::vector<Heat::Reading> readings = job_.core().heat.Read(MonotonicNow());
    absl::flat_hash_map<ShardKey, double> times;
    for (const Heat::Reading& reading : readings) times[reading.shard] = reading.times;
    for (const auto& [shard, copies] : copies_.List())
      RETURN_IF_ERROR(Cool(shard, copies.nodes, times[shard]));
    if (readings.empty() || readings[0].times < threshold_) return absl::OkStatus();

    table_ = copies_.List();
    room_ = std::min(kBytesInSpreading,
                     SaturatingMinus(copies_.budget_bytes(), copies_.Status().bytes()));
    std::vector<std::pair<Heat::Reading, pb::Stripe>> hot;
    for (const Heat::Reading& reading : readings) {
      ASSIGN_OR_RETURN(auto stripe, FindStripe(reading.shard));
      if (!stripe) continue;
      AddLoad(reading, *stripe, 1);
      if (reading.times >= threshold_) hot.emplace_back(reading, *std::move(stripe));
    }
    // Each has its first copy before any has a second.
    for (size_t count = 1; count <= kMostCopiesOfShard; ++count) {
      for (const auto& [reading, stripe] : hot) {
        if (reading.times >= threshold_ * static_cast<double>(count) &&
            CopiesOf(reading.shard).size() < count)
          Plan(reading, stripe);
      }
    }
    return Copy();
  }

 private:
  using Copying = Order<pb::RebuildShardsRequest, pb::RebuildShardsResponse>;

  // Nothing, unless that is a sound data shard of some file.
  absl::StatusOr<std::optional<pb::Stripe>> FindStripe(ShardKey shard) const {
    ASSIGN_OR_RETURN(const auto record, reader_->Find<pb::StripeRecord>(keys::Stripe(shard.first)));
    if (!record || record->stripe().has_copy() || record->live_bytes() == 0 ||
        BadShards(*record) != 0 || shard.second >= record->stripe().data_shards())
      return std::nullopt;
    return record->stripe();
  }

  // Backups come first.
  bool MayHoldCopy(NodeId node, const pb::Stripe& stripe, uint32_t index) const {
    return TakesShards(nodes_[node]) && nodes_[node].pool().id() == stripe.pool() &&
           !low_.contains(PoolId{stripe.pool()}) &&
           stripe.shards(static_cast<int>(index)).node() != Raw(node);
  }

  // A copy stays down to half the heat that brought it, so that none comes and goes all the time.
  absl::Status Cool(ShardKey shard, std::vector<NodeId> holders, double times) {
    ASSIGN_OR_RETURN(const auto stripe, FindStripe(shard));
    const auto is_fit = [&](NodeId node) {
      return stripe && MayHoldCopy(node, *stripe, shard.second);
    };
    std::ranges::sort(holders, {},
                      [&](NodeId node) { return std::pair(!is_fit(node), FillOf(nodes_[node])); });
    for (; !holders.empty() && (!is_fit(holders.back()) ||
                                2 * times < threshold_ * static_cast<double>(holders.size()));
         holders.pop_back())
      copies_.Drop(shard, holders.back());
    return absl::OkStatus();
  }

  std::span<const NodeId> CopiesOf(ShardKey shard) const {
    const auto found = table_.find(shard);
    return found == table_.end() ? std::span<const NodeId>() : found->second.nodes;
  }

  // Readers share a shard's bytes among all its nodes. With -1 it takes them off again.
  void AddLoad(const Heat::Reading& reading, const pb::Stripe& stripe, int sign) {
    const std::span<const NodeId> holders = CopiesOf(reading.shard);
    const double share = sign * reading.bytes / static_cast<double>(holders.size() + 1);
    load_[NodeId{stripe.shards(static_cast<int>(reading.shard.second)).node()}] += share;
    for (const NodeId node : holders) load_[node] += share;
  }

  void Plan(const Heat::Reading& reading, const pb::Stripe& stripe) {
    const uint32_t index = reading.shard.second;
    const uint32_t length = stripe.shards(static_cast<int>(index)).length();
    if (length > room_ || table_.size() >= HotCopies::kMostShards) return;
    std::optional<std::pair<double, NodeId>> best;
    for (const pb::NodeStatus& node : nodes_.all()) {
      const NodeId id{node.record().id()};
      if (!MayHoldCopy(id, stripe, index) || node.free_bytes() < 2 * uint64_t{length} ||
          std::ranges::count(CopiesOf(reading.shard), id) > 0)
        continue;
      const std::pair wait((load_[id] + length) / std::max(static_cast<double>(node.speed()), 1.0),
                           id);
      if (!best || wait < *best) best = wait;
    }
    if (!best) return;
    AddLoad(reading, stripe, -1);
    table_[reading.shard].nodes.push_back(best->second);
    AddLoad(reading, stripe, 1);
    room_ -= length;
    nodes_.Charge(best->second, length);
    auto& rebuild = *OrderFor(orders_, best->second).request.add_shards();
    *rebuild.mutable_stripe() = stripe;
    rebuild.set_index(index);
    rebuild.set_intact(true);
    job_.core().litter.Add(reading.shard.first);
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
        copies_.Add(order.request.shards(i).stripe(), order.request.shards(i).index(), order.node);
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
  HotCopies& copies_ = job_.core().hot_copies;
  const double threshold_ = job_.options().hot_reads;
  const std::unique_ptr<Reader> reader_ = job_.core().metadata.Snapshot();
  const std::set<PoolId> low_ = LowPools();
  HotCopies::Table table_;  // With those that are planned.
  absl::flat_hash_map<NodeId, double> load_;
  uint64_t room_ = 0;
  std::vector<Copying> orders_;
};

}  // namespace

absl::Status Spread(Job& job) {
  ASSIGN_OR_RETURN(NodeMap nodes, job.Look());
  return Spreader(job, std::move(nodes)).Run();
}

}  // namespace evenfs::server
