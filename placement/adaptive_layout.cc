#include "placement/adaptive_layout.h"

#include <cmath>

#include "placement/stripe_picker.h"

namespace evenfs::placement {
namespace {

constexpr double kToleratedImbalance = 0.005;
// Claims on shards are rounded to multiples of 1 / kClaimSteps before they are compared.
constexpr double kClaimSteps = 8;

constexpr size_t kMaxRefinement = 3;
constexpr double kWorthRefining = 0.8;

using Stripes = std::vector<std::vector<uint32_t>>;

// Returns each node's average number of shards in a stripe: proportional to its weight, but at most
// one.
std::vector<double> ShardsPerStripe(std::vector<double> weights, double width) {
  std::vector<double> sorted = weights;
  std::ranges::sort(sorted);
  double total = std::reduce(sorted.begin(), sorted.end());
  while (width > 1 && sorted.back() * width > total) {
    total -= sorted.back();
    sorted.pop_back();
    --width;
  }
  for (double& weight : weights) weight = std::min(1.0, weight * width / std::max(total, 1.0));
  return weights;
}

// Returns how many bytes each node lacks to be as full as the others, beyond `tolerance`.
std::vector<double> Deficits(std::span<const Node> nodes, double width, double tolerance) {
  std::vector<double> sizes;
  double stored = 0;
  for (const Node& node : nodes) {
    sizes.push_back(static_cast<double>(node.stored_bytes) + static_cast<double>(node.free_bytes));
    stored += static_cast<double>(node.stored_bytes);
  }
  std::vector<double> deficits = ShardsPerStripe(sizes, width);
  for (size_t node = 0; node < nodes.size(); ++node) {
    const double fair = deficits[node] * stored / width;
    const double behind = fair - static_cast<double>(nodes[node].stored_bytes);
    deficits[node] = behind - std::clamp(behind, -tolerance * fair, tolerance * fair);
  }
  return deficits;
}

Stripes ChooseMembers(size_t count, uint64_t shard_bytes, std::span<const Node> nodes, Code code,
                      std::span<const double> old_load, std::mt19937_64& random) {
  const uint32_t width = code.data_shards + code.parity_shards;
  const bool is_small = count < EvenStripes(nodes.size(), code);
  const std::vector<double> deficits = Deficits(nodes, width, is_small ? kToleratedImbalance : 0);
  std::vector<double> free_bytes_left;
  std::vector<double> claims;
  const auto shard = static_cast<double>(shard_bytes);
  for (size_t node = 0; node < nodes.size(); ++node) {
    free_bytes_left.push_back(static_cast<double>(nodes[node].free_bytes));
    claims.push_back(std::clamp(deficits[node] / shard, -1.0, 1.0));
  }
  const std::vector<double> rates = ShardsPerStripe(free_bytes_left, width);
  std::vector<double> costs(nodes.size());
  std::ranges::transform(nodes, costs.begin(), &Node::cost);
  std::ranges::sort(costs, std::greater());
  const auto is_slow = [&](uint32_t node) {
    return nodes[node].cost >= costs[code.parity_shards - 1];
  };
  Stripes stripes(count);
  for (std::vector<uint32_t>& members : stripes) {
    std::ranges::transform(claims, rates, claims.begin(), std::plus());
    StripePicker picker(nodes, random);
    while (members.size() < width) {
      // Prefer slow nodes for as long as the stripe has parity shards left for them.
      const double preference =
          std::ranges::count_if(members, is_slow) < code.parity_shards ? -1 : 1;
      members.push_back(picker.Take([&](uint32_t node) {
        return std::tuple(free_bytes_left[node] < shard, -std::round(claims[node] * kClaimSteps),
                          -std::trunc(deficits[node] / shard), preference * nodes[node].cost,
                          preference * old_load[node]);
      }));
    }
    for (const uint32_t node : members) {
      --claims[node];
      free_bytes_left[node] -= shard;
    }
  }
  return stripes;
}

// Returns how many of each node's `shards` should be data, so that the batch is read fastest.
std::vector<double> CountDataShards(size_t total, std::span<const double> shards,
                                    std::span<const Node> nodes, std::span<const double> old_load,
                                    std::mt19937_64& random) {
  std::vector<uint32_t> order(nodes.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::shuffle(order, random);
  std::vector<double> data(nodes.size());
  for (; total > 0; --total) {
    ++data[std::ranges::min(order, {}, [&](uint32_t node) {
      return std::tuple(data[node] >= shards[node], nodes[node].cost * (data[node] + 1),
                        old_load[node]);
    })];
  }
  return data;
}

std::vector<StripeNodes> LayOutWithCount(size_t stripes, uint64_t bytes,
                                         std::span<const Node> nodes, Code code,
                                         std::span<const double> old_load,
                                         std::mt19937_64& random) {
  const uint64_t shard_bytes = 1 + bytes / (stripes * code.data_shards);
  Stripes chosen = ChooseMembers(stripes, shard_bytes, nodes, code, old_load, random);
  std::vector<double> shards_left(nodes.size());
  for (const std::vector<uint32_t>& members : chosen) {
    for (const uint32_t node : members) ++shards_left[node];
  }
  std::vector<double> data_left =
      CountDataShards(stripes * code.data_shards, shards_left, nodes, old_load, random);
  std::vector<StripeNodes> layout;
  for (std::vector<uint32_t>& members : chosen) {
    std::ranges::sort(members, {}, [&](uint32_t node) {
      return std::tuple(-data_left[node] / shards_left[node], nodes[node].cost, node);
    });
    const auto parity = members.begin() + code.data_shards;
    layout.push_back({{members.begin(), parity}, {parity, members.end()}});
    for (const uint32_t node : members) --shards_left[node];
    for (const uint32_t node : layout.back().data) --data_left[node];
  }
  return layout;
}

double TimeToReadAll(const std::vector<StripeNodes>& layout, std::span<const Node> nodes) {
  std::vector<double> times(nodes.size());
  for (const StripeNodes& stripe : layout) {
    for (const uint32_t node : stripe.data) times[node] += nodes[node].cost;
  }
  return std::ranges::max(times) / static_cast<double>(layout.size());
}

}  // namespace

std::vector<StripeNodes> LayOutAdaptively(const Batch& batch, uint64_t bytes,
                                          std::span<const Node> nodes, Code code, uint64_t seed) {
  std::vector<double> old_load(nodes.size());
  for (const Group& group : batch.groups) {
    for (const auto& [node, old_bytes] : group.old_load)
      old_load[node] += static_cast<double>(old_bytes);
  }
  std::mt19937_64 random(seed);
  const size_t minimum = CountStripes(bytes, nodes.size(), code);
  std::vector<StripeNodes> best = LayOutWithCount(minimum, bytes, nodes, code, old_load, random);
  if (std::ranges::min(nodes, {}, &Node::cost).cost ==
      std::ranges::max(nodes, {}, &Node::cost).cost)
    return best;
  // Where slow nodes must hold some data, more stripes can divide that more evenly among them.
  const size_t limit = std::min(kMaxRefinement * minimum, MaxStripes(bytes, code));
  for (size_t stripes = 2 * minimum; stripes <= limit; stripes += minimum) {
    std::vector<StripeNodes> finer = LayOutWithCount(stripes, bytes, nodes, code, old_load, random);
    if (TimeToReadAll(finer, nodes) < kWorthRefining * TimeToReadAll(best, nodes))
      best = std::move(finer);
  }
  return best;
}

}  // namespace evenfs::placement
