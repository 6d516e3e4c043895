#include "placement/plan.h"

#include <algorithm>
#include <numeric>

#include "placement/balance.h"

namespace evenfs::placement {
namespace {

constexpr uint32_t kSwapEffort = 128;

void DealRoundRobin(const Batch& batch, uint64_t total_bytes, std::vector<StripePlan>& stripes) {
  uint64_t dealt_bytes = 0;
  for (uint32_t chunk = 0; chunk < batch.chunk_bytes.size(); ++chunk) {
    std::vector<ShardPlan>& shards = stripes[dealt_bytes * stripes.size() / total_bytes].data;
    shards[chunk % shards.size()].chunks.push_back(chunk);
    dealt_bytes += batch.chunk_bytes[chunk];
  }
}

void DealEvenly(const Batch& batch, uint64_t total_bytes, std::span<const double> costs,
                std::vector<StripePlan>& stripes) {
  std::vector<std::vector<ShardPlan*>> shards_of_node(costs.size());
  std::vector<uint64_t> quotas(costs.size());
  const size_t shards = stripes.size() * stripes[0].data.size();
  for (StripePlan& stripe : stripes) {
    for (ShardPlan& shard : stripe.data) {
      shards_of_node[shard.node].push_back(&shard);
      quotas[shard.node] += (total_bytes + shards - 1) / shards;
    }
  }
  const std::vector<uint32_t> node_of = Balance(batch, costs, quotas, kSwapEffort).node_of_chunk;

  // A node's chunks fill its shards one after another, so that neighbours stay together.
  std::vector<uint64_t> node_bytes(costs.size());
  for (uint32_t chunk = 0; chunk < node_of.size(); ++chunk) {
    node_bytes[node_of[chunk]] += batch.chunk_bytes[chunk];
  }
  std::vector<uint64_t> dealt_bytes(costs.size());
  for (uint32_t chunk = 0; chunk < node_of.size(); ++chunk) {
    const uint32_t node = node_of[chunk];
    const uint64_t middle = dealt_bytes[node] + batch.chunk_bytes[chunk] / 2;
    const std::vector<ShardPlan*>& own = shards_of_node[node];
    own[middle * own.size() / node_bytes[node]]->chunks.push_back(chunk);
    dealt_bytes[node] += batch.chunk_bytes[chunk];
  }
}

}  // namespace

std::vector<StripePlan> Plan(const Batch& batch, std::span<const Node> nodes, Code code,
                             Policy policy, uint64_t seed) {
  const uint64_t total_bytes =
      std::accumulate(batch.chunk_bytes.begin(), batch.chunk_bytes.end(), uint64_t{0});
  code.data_shards =
      std::min(code.data_shards, static_cast<uint32_t>(nodes.size()) - code.parity_shards);
  const NodeChoice choice = policy == Policy::kBaseline ? NodeChoice::kRandom : NodeChoice::kEven;
  const size_t count = CountStripes(total_bytes, nodes.size(), code.data_shards);

  std::vector<StripePlan> stripes;
  for (StripeNodes& chosen : LayOutStripes(count, nodes, code, choice, seed)) {
    StripePlan& stripe = stripes.emplace_back();
    for (const uint32_t node : chosen.data) stripe.data.push_back({.node = node});
    stripe.parity_nodes = std::move(chosen.parity);
  }
  if (policy == Policy::kBaseline) {
    DealRoundRobin(batch, total_bytes, stripes);
  } else {
    std::vector<double> costs;
    for (const Node& node : nodes) costs.push_back(policy == Policy::kCedp ? node.cost : 1);
    DealEvenly(batch, total_bytes, costs, stripes);
  }

  for (StripePlan& stripe : stripes) {
    std::erase_if(stripe.data, [](const ShardPlan& shard) { return shard.chunks.empty(); });
  }
  std::erase_if(stripes, [](const StripePlan& stripe) { return stripe.data.empty(); });
  return stripes;
}

}  // namespace evenfs::placement
