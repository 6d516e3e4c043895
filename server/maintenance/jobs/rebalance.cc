#include "server/maintenance/jobs/jobs.h"
#include "server/nodes/space.h"
#include "server/store/schema/stripes.h"

namespace evenfs::server {
namespace {

// The bytes that each node would hold if all the nodes of its pool were equally full.
class FairShares {
 public:
  explicit FairShares(const NodeMap& nodes) {
    for (const Pool& pool : PoolsOf(nodes.all())) {
      double stored = 0;
      double size = 0;
      for (const pb::NodeStatus* node : pool.nodes) {
        if (!TakesShards(*node)) continue;
        stored += static_cast<double>(node->record().shard_bytes());
        size += SizeOf(*node);
      }
      for (const pb::NodeStatus* node : pool.nodes) {
        if (TakesShards(*node))
          shares_[NodeId{node->record().id()}] = SizeOf(*node) * stored / std::max(size, 1.0);
      }
    }
  }

  // Returns the bytes that the node holds beyond its share, which may be negative. Returns nullopt
  // for a node that takes no part in the rebalance.
  std::optional<double> Surplus(const NodeMap& nodes, NodeId node) const {
    if (!shares_.contains(node) || !TakesShards(nodes[node])) return std::nullopt;
    return static_cast<double>(nodes[node].record().shard_bytes()) - shares_.at(node);
  }

  // Small differences are not worth moving data for.
  double Tolerance(NodeId node) const { return shares_.at(node) / 50; }

 private:
  static double SizeOf(const pb::NodeStatus& node) {
    const uint64_t capacity = node.record().description().capacity_bytes();
    const uint64_t size = node.record().shard_bytes() + node.free_bytes();
    return static_cast<double>(capacity == 0 ? size : std::min(capacity, size));
  }

  absl::flat_hash_map<NodeId, double> shares_;
};

std::optional<NodeId> BetterPlace(const pb::Stripe& stripe, int index, const NodeMap& nodes,
                                  const FairShares& shares) {
  const NodeId from{stripe.shards(index).node()};
  const std::optional<double> surplus = shares.Surplus(nodes, from);
  if (!surplus) return std::nullopt;
  const int neighbours = nodes.Neighbours(stripe, index, from);
  const double half = stripe.shards(index).length() / 2.0;
  return nodes.ChooseTarget(stripe, index, [&](NodeId to) {
    const int there = nodes.Neighbours(stripe, index, to);
    if (there != neighbours) return there < neighbours;
    return *surplus > half + shares.Tolerance(from) &&
           shares.Surplus(nodes, to).value_or(0) < -half;
  });
}

// Chooses the moves for one stripe, trying the shards on the fullest nodes first.
StripeAction EvenOut(const pb::StripeRecord& record, NodeMap& nodes, const FairShares& shares) {
  pb::Stripe stripe = record.stripe();
  std::vector<std::pair<double, int>> offers;
  offers.reserve(stripe.shards_size());
  for (int index = 0; index < stripe.shards_size(); ++index) {
    offers.emplace_back(-shares.Surplus(nodes, NodeId{stripe.shards(index).node()}).value_or(0),
                        index);
  }
  std::ranges::sort(offers);
  StripeAction action;
  for (const auto& [order, index] : offers) {
    const std::optional<NodeId> to = BetterPlace(stripe, index, nodes, shares);
    // A node that is giving up one shard is not given another of the same stripe.
    if (to && !ShardOn(record.stripe(), *to)) action.Move(stripe, index, *to, nodes);
  }
  return action;
}

}  // namespace

absl::Status Rebalance(Job& job, const RelocationContext& context) {
  if (!job.order().dry_run()) RETURN_IF_ERROR(job.Save());
  if (job.metadata().volume().options().placement() == pb::PLACEMENT_HASH)
    return FollowRing(job, context);
  ASSIGN_OR_RETURN(const NodeMap nodes_at_start, job.CurrentNodes());
  const FairShares shares(nodes_at_start);
  const auto rank = [](const pb::StripeRecord& record, const NodeMap& nodes) {
    return record.live_bytes() > 0 && nodes.Unreadable(record) == 0 ? std::optional(0)
                                                                    : std::nullopt;
  };
  return Relocate(job, context, {rank, [&](const pb::StripeRecord& record, NodeMap& nodes) {
                                   return EvenOut(record, nodes, shares);
                                 }});
}

}  // namespace evenfs::server
