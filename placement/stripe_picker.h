#pragma once

#include <algorithm>
#include <numeric>
#include <random>
#include <span>
#include <tuple>

#include "placement/batch.h"

namespace evenfs::placement {

// Picks the nodes of one stripe. Each node is picked at most once, and always from a failure domain
// in which the stripe has the fewest nodes so far.
class StripePicker {
 public:
  StripePicker(std::span<const Node> nodes, std::mt19937_64& random)
      : nodes_(nodes),
        unused_(nodes.size()),
        tie_breakers_(nodes.size()),
        taken_in_domain_(nodes.size()) {
    std::iota(unused_.begin(), unused_.end(), 0);
    std::ranges::generate(tie_breakers_, std::ref(random));
  }

  // Picks the eligible node for which `rank` is lowest. Ties are broken at random.
  template <typename Rank>
  uint32_t Take(const Rank& rank) {
    const auto best = std::ranges::min_element(unused_, {}, [&](uint32_t node) {
      return std::tuple(taken_in_domain_[node], rank(node), tie_breakers_[node]);
    });
    const uint32_t taken = *best;
    unused_.erase(best);
    for (const uint32_t node : unused_) {
      if (nodes_[node].domain == nodes_[taken].domain) ++taken_in_domain_[node];
    }
    return taken;
  }

 private:
  std::span<const Node> nodes_;
  std::vector<uint32_t> unused_;
  std::vector<uint64_t> tie_breakers_;
  std::vector<uint32_t> taken_in_domain_;
};

}  // namespace evenfs::placement
