#include "placement/layout.h"

#include <algorithm>
#include <numeric>
#include <random>
#include <tuple>

#include "absl/container/flat_hash_map.h"

namespace evenfs::placement {
namespace {

constexpr uint64_t kLargeShardBytes = 4 << 20;
// Each shard costs its node a file and a sync.
constexpr uint64_t kSmallShardBytes = 64 << 10;

}  // namespace

size_t CountStripes(uint64_t bytes, size_t nodes, uint32_t data_shards) {
  const size_t least = 1 + bytes / (data_shards * kLargeShardBytes + 1);
  const size_t period = nodes / std::gcd<size_t>(nodes, data_shards);
  const size_t even = (least + period - 1) / period * period;
  return std::clamp<size_t>(bytes / (data_shards * kSmallShardBytes), least, even);
}

std::vector<StripeNodes> LayOutStripes(size_t stripes, std::span<const Node> nodes, Code code,
                                       NodeChoice choice, uint64_t seed,
                                       std::span<const double> wanted) {
  std::mt19937_64 random(seed);
  std::vector<uint64_t> lots(nodes.size());
  std::vector<double> data_shards(nodes.size());
  std::ranges::transform(wanted, data_shards.begin(), std::negate());
  std::vector<double> all_shards(nodes.size());
  std::vector<StripeNodes> layout(stripes);
  for (StripeNodes& stripe : layout) {
    std::ranges::generate(lots, std::ref(random));
    absl::flat_hash_map<uint32_t, uint32_t> shards_in_domain;
    std::vector<uint32_t> unused(nodes.size());
    std::iota(unused.begin(), unused.end(), 0);
    const auto take = [&](const std::vector<double>& shards_so_far) {
      const auto best = std::ranges::min_element(unused, {}, [&](uint32_t node) {
        return std::tuple(shards_in_domain[nodes[node].domain],
                          choice == NodeChoice::kEven ? shards_so_far[node] : 0, lots[node]);
      });
      const uint32_t node = *best;
      unused.erase(best);
      ++shards_in_domain[nodes[node].domain];
      ++all_shards[node];
      return node;
    };
    while (stripe.data.size() < code.data_shards) {
      stripe.data.push_back(take(data_shards));
      ++data_shards[stripe.data.back()];
    }
    while (stripe.parity.size() < code.parity_shards) stripe.parity.push_back(take(all_shards));
  }
  return layout;
}

}  // namespace evenfs::placement
