#include "placement/layout.h"

#include <algorithm>
#include <numeric>

#include "placement/stripe_picker.h"

namespace evenfs::placement {
namespace {

constexpr uint64_t kLargeShardBytes = 4 << 20;
// Each shard costs its node a file and a sync.
constexpr uint64_t kSmallShardBytes = 64 << 10;

}  // namespace

size_t EvenStripes(size_t nodes, Code code) {
  return nodes / std::gcd<size_t>(nodes, std::gcd(code.data_shards, code.parity_shards));
}

size_t MaxStripes(uint64_t bytes, Code code) {
  return bytes / (code.data_shards * kSmallShardBytes);
}

size_t CountStripes(uint64_t bytes, size_t nodes, Code code) {
  const size_t minimum = 1 + bytes / (code.data_shards * kLargeShardBytes + 1);
  const size_t period = EvenStripes(nodes, code);
  const size_t even = (minimum + period - 1) / period * period;
  return std::clamp(MaxStripes(bytes, code), minimum, even);
}

std::vector<StripeNodes> LayOutStripes(size_t stripes, std::span<const Node> nodes, Code code,
                                       NodeChoice choice, uint64_t seed,
                                       std::span<const double> wanted) {
  std::mt19937_64 random(seed);
  std::vector<double> data_shards(nodes.size());
  std::ranges::transform(wanted, data_shards.begin(), std::negate());
  std::vector<double> all_shards(nodes.size());
  std::vector<StripeNodes> layout(stripes);
  for (StripeNodes& stripe : layout) {
    StripePicker picker(nodes, random);
    const auto take = [&](const std::vector<double>& shards_so_far) {
      const uint32_t node = picker.Take([&](uint32_t candidate) {
        return choice == NodeChoice::kEven ? shards_so_far[candidate] : 0;
      });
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
