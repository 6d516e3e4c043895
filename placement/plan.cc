#include "placement/plan.h"

#include <algorithm>
#include <numeric>

#include "placement/adaptive_layout.h"
#include "placement/balance.h"
#include "placement/ring.h"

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

// Returns how many bytes each node should get for all the data shards to be equally long.
std::vector<uint64_t> Quotas(const std::vector<StripePlan>& stripes, size_t nodes,
                             uint64_t total_bytes) {
  std::vector<uint64_t> quotas(nodes);
  const size_t shards = stripes.size() * stripes[0].data.size();
  for (const StripePlan& stripe : stripes) {
    for (const ShardPlan& shard : stripe.data) {
      quotas[shard.node] += (total_bytes + shards - 1) / shards;
    }
  }
  return quotas;
}

// A node's chunks fill its shards one after another, so that neighbours stay together.
void FillShards(std::span<const uint32_t> chunk_bytes, std::span<const uint32_t> node_of,
                size_t nodes, std::vector<StripePlan>& stripes) {
  std::vector<std::vector<ShardPlan*>> shards_of_node(nodes);
  for (StripePlan& stripe : stripes) {
    for (ShardPlan& shard : stripe.data) shards_of_node[shard.node].push_back(&shard);
  }
  std::vector<uint64_t> node_bytes(nodes);
  for (uint32_t chunk = 0; chunk < node_of.size(); ++chunk) {
    node_bytes[node_of[chunk]] += chunk_bytes[chunk];
  }
  std::vector<uint64_t> dealt_bytes(nodes);
  for (uint32_t chunk = 0; chunk < node_of.size(); ++chunk) {
    const uint32_t node = node_of[chunk];
    const uint64_t middle = dealt_bytes[node] + chunk_bytes[chunk] / 2;
    const std::vector<ShardPlan*>& own = shards_of_node[node];
    own[middle * own.size() / node_bytes[node]]->chunks.push_back(chunk);
    dealt_bytes[node] += chunk_bytes[chunk];
  }
}

Code Narrowed(Code code, size_t nodes) {
  return {std::min(code.data_shards, static_cast<uint32_t>(nodes) - code.parity_shards),
          code.parity_shards};
}

std::vector<StripePlan> EmptyStripes(const std::vector<StripeNodes>& layout) {
  std::vector<StripePlan> stripes;
  for (const StripeNodes& chosen : layout) {
    StripePlan& stripe = stripes.emplace_back(StripePlan{.parity_nodes = chosen.parity});
    for (const uint32_t node : chosen.data) stripe.data.push_back({.node = node});
  }
  return stripes;
}

void DropEmptyShards(std::vector<StripePlan>& stripes) {
  for (StripePlan& stripe : stripes) {
    std::erase_if(stripe.data, [](const ShardPlan& shard) { return shard.chunks.empty(); });
  }
  std::erase_if(stripes, [](const StripePlan& stripe) { return stripe.data.empty(); });
}

// The ring fixes every chunk's node, so the stripes are fitted to the chunks.
std::vector<StripePlan> PlanByRing(const Batch& batch, uint64_t total_bytes,
                                   std::span<const Node> nodes, Code code, uint64_t seed) {
  Ring ring(nodes);
  std::vector<uint32_t> node_of;
  std::vector<uint64_t> bytes(nodes.size());
  for (size_t chunk = 0; chunk < batch.chunk_bytes.size(); ++chunk)
    bytes[node_of.emplace_back(ring.OwnerOf(batch.arcs[chunk]))] += batch.chunk_bytes[chunk];

  // A node has at most one shard of each stripe, however large its share.
  const size_t owners = nodes.size() - std::ranges::count(bytes, 0);
  const size_t count = std::max({CountStripes(total_bytes, nodes.size(), code),
                                 CountStripes(std::ranges::max(bytes), 1, {1, 0}),
                                 (owners + code.data_shards - 1) / code.data_shards});
  std::vector<double> wanted;
  for (const uint64_t own : bytes) {
    const double shards =
        static_cast<double>(own * count * code.data_shards) / static_cast<double>(total_bytes);
    wanted.push_back(own == 0 ? 0 : std::max(shards, 1.0));
  }
  std::vector<StripePlan> stripes;
  // Failure domains may keep a node out of all the stripes. A further stripe is then added for it.
  for (size_t more = count; std::ranges::max(wanted) > 0; more = 1) {
    for (StripePlan& stripe :
         EmptyStripes(LayOutStripes(more, nodes, code, NodeChoice::kEven, seed++, wanted))) {
      for (const ShardPlan& shard : stripe.data) wanted[shard.node] = 0;
      stripes.push_back(std::move(stripe));
    }
  }
  FillShards(batch.chunk_bytes, node_of, nodes.size(), stripes);
  DropEmptyShards(stripes);
  return stripes;
}

}  // namespace

std::vector<StripePlan> Plan(const Batch& batch, std::span<const Node> nodes, Code code,
                             Policy policy, uint64_t seed) {
  const uint64_t total_bytes =
      std::accumulate(batch.chunk_bytes.begin(), batch.chunk_bytes.end(), uint64_t{0});
  code = Narrowed(code, nodes.size());
  if (policy == Policy::kHash) return PlanByRing(batch, total_bytes, nodes, code, seed);
  const size_t count = CountStripes(total_bytes, nodes.size(), code);
  const NodeChoice choice = policy == Policy::kBaseline ? NodeChoice::kRandom : NodeChoice::kEven;
  std::vector<StripePlan> stripes = EmptyStripes(
      policy == Policy::kAdaptive ? LayOutAdaptively(batch, total_bytes, nodes, code, seed)
                                  : LayOutStripes(count, nodes, code, choice, seed));
  if (policy == Policy::kBaseline) {
    DealRoundRobin(batch, total_bytes, stripes);
  } else {
    std::vector<double> costs;
    for (const Node& node : nodes) costs.push_back(policy == Policy::kEdp ? 1 : node.cost);
    const std::vector<uint64_t> quotas = Quotas(stripes, nodes.size(), total_bytes);
    const auto balance = policy == Policy::kAdaptive ? BalancePaced : Balance;
    FillShards(batch.chunk_bytes, balance(batch, costs, quotas, kSwapEffort).node_of_chunk,
               nodes.size(), stripes);
  }
  DropEmptyShards(stripes);
  return stripes;
}

std::vector<StripePlan> Repack(std::span<const uint32_t> chunk_bytes,
                               std::span<const uint32_t> homes, std::span<const Node> nodes,
                               Code code, uint64_t seed) {
  const uint64_t total_bytes = std::accumulate(chunk_bytes.begin(), chunk_bytes.end(), uint64_t{0});
  code = Narrowed(code, nodes.size());
  const size_t count = CountStripes(total_bytes, nodes.size(), code);
  const double shards_a_byte =
      static_cast<double>(count * code.data_shards) / static_cast<double>(total_bytes);
  std::vector<double> wanted(nodes.size());
  for (size_t chunk = 0; chunk < homes.size(); ++chunk) {
    if (homes[chunk] != kNoHome) wanted[homes[chunk]] += chunk_bytes[chunk] * shards_a_byte;
  }
  std::vector<StripePlan> stripes =
      EmptyStripes(LayOutStripes(count, nodes, code, NodeChoice::kEven, seed, wanted));

  const std::vector<uint64_t> quotas = Quotas(stripes, nodes.size(), total_bytes);
  std::vector<int64_t> room(quotas.begin(), quotas.end());
  std::vector<uint32_t> node_of(homes.size(), kNoHome);
  for (size_t chunk = 0; chunk < homes.size(); ++chunk) {
    if (homes[chunk] == kNoHome || 2 * room[homes[chunk]] < chunk_bytes[chunk]) continue;
    node_of[chunk] = homes[chunk];
    room[homes[chunk]] -= chunk_bytes[chunk];
  }
  for (size_t chunk = 0; chunk < homes.size(); ++chunk) {
    if (node_of[chunk] != kNoHome) continue;
    node_of[chunk] = static_cast<uint32_t>(std::ranges::max_element(room) - room.begin());
    room[node_of[chunk]] -= chunk_bytes[chunk];
  }
  FillShards(chunk_bytes, node_of, nodes.size(), stripes);
  DropEmptyShards(stripes);
  return stripes;
}

}  // namespace evenfs::placement
