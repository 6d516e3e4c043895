#include "placement/adaptive_layout.h"

#include <cmath>

#include "placement/stripe_picker.h"

namespace evenfs::placement {
namespace {

constexpr double kToleratedImbalance = 0.005;
// Claims that differ by less than one over this, in shards, count as equal.
constexpr double kClaimSteps = 8;

constexpr size_t kMostRefinement = 3;
constexpr double kWorthRefining = 0.8;

using Stripes = std::vector<std::vector<uint32_t>>;

// Each node's part in one stripe, in proportion to its weight as far as one shard allows.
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

// The bytes by which each node is behind one that is as full as the rest.
std::vector<double> Arrears(std::span<const Node> nodes, double width, double tolerance) {
  std::vector<double> sizes;
  double stored = 0;
  for (const Node& node : nodes) {
    sizes.push_back(static_cast<double>(node.stored_bytes) + static_cast<double>(node.free_bytes));
    stored += static_cast<double>(node.stored_bytes);
  }
  std::vector<double> arrears = ShardsPerStripe(sizes, width);
  for (size_t node = 0; node < nodes.size(); ++node) {
    const double fair = arrears[node] * stored / width;
    const double behind = fair - static_cast<double>(nodes[node].stored_bytes);
    arrears[node] = behind - std::clamp(behind, -tolerance * fair, tolerance * fair);
  }
  return arrears;
}

Stripes ChooseMembers(size_t count, uint64_t shard_bytes, std::span<const Node> nodes, Code code,
                      std::span<const double> old_load, std::mt19937_64& random) {
  const uint32_t width = code.data_shards + code.parity_shards;
  const bool is_small = count < EvenStripes(nodes.size(), code);
  const std::vector<double> arrears = Arrears(nodes, width, is_small ? kToleratedImbalance : 0);
  std::vector<double> room;
  std::vector<double> claims;
  const auto shard = static_cast<double>(shard_bytes);
  for (size_t node = 0; node < nodes.size(); ++node) {
    room.push_back(static_cast<double>(nodes[node].free_bytes));
    claims.push_back(std::clamp(arrears[node] / shard, -1.0, 1.0));
  }
  const std::vector<double> rates = ShardsPerStripe(room, width);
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
      // Slow nodes are welcome for as long as there is parity for them.
      const double liking = std::ranges::count_if(members, is_slow) < code.parity_shards ? -1 : 1;
      members.push_back(picker.Take([&](uint32_t node) {
        return std::tuple(room[node] < shard, -std::round(claims[node] * kClaimSteps),
                          -std::trunc(arrears[node] / shard), liking * nodes[node].cost,
                          liking * old_load[node]);
      }));
    }
    for (const uint32_t node : members) {
      --claims[node];
      room[node] -= shard;
    }
  }
  return stripes;
}

// How many of each node's `shards` should be data, for the whole batch to be read soonest.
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

std::vector<StripeNodes> LayOutSoMany(size_t stripes, uint64_t bytes, std::span<const Node> nodes,
                                      Code code, std::span<const double> old_load,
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
  const size_t least = CountStripes(bytes, nodes.size(), code);
  std::vector<StripeNodes> best = LayOutSoMany(least, bytes, nodes, code, old_load, random);
  if (std::ranges::min(nodes, {}, &Node::cost).cost ==
      std::ranges::max(nodes, {}, &Node::cost).cost)
    return best;
  // Where slow nodes must hold some data, more stripes can divide that more evenly among them.
  const size_t most = std::min(kMostRefinement * least, MostStripes(bytes, code));
  for (size_t stripes = 2 * least; stripes <= most; stripes += least) {
    std::vector<StripeNodes> finer = LayOutSoMany(stripes, bytes, nodes, code, old_load, random);
    if (TimeToReadAll(finer, nodes) < kWorthRefining * TimeToReadAll(best, nodes))
      best = std::move(finer);
  }
  return best;
}

}  // namespace evenfs::placement
