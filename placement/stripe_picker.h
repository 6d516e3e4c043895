#pragma once

#include <algorithm>
#include <numeric>
#include <random>
#include <span>
#include <tuple>

#include "placement/batch.h"

namespace evenfs::placement {

// Picks the nodes of one stripe: each once, and from the failure domain that it has least of.
class StripePicker {
 public:
  StripePicker(std::span<const Node> nodes, std::mt19937_64& random)
      : nodes_(nodes), unused_(nodes.size()), lots_(nodes.size()), neighbours_(nodes.size()) {
    std::iota(unused_.begin(), unused_.end(), 0);
    std::ranges::generate(lots_, std::ref(random));
  }

  // Of those, the one of least rank. Lots settle a tie.
  template <typename Rank>
  uint32_t Take(const Rank& rank) {
    const auto best = std::ranges::min_element(unused_, {}, [&](uint32_t node) {
      return std::tuple(neighbours_[node], rank(node), lots_[node]);
    });
    const uint32_t taken = *best;
    unused_.erase(best);
    for (const uint32_t node : unused_) {
      if (nodes_[node].domain == nodes_[taken].domain) ++neighbours_[node];
    }
    return taken;
  }

 private:
  std::span<const Node> nodes_;
  std::vector<uint32_t> unused_;
  std::vector<uint64_t> lots_;
  std::vector<uint32_t> neighbours_;
};

}  // namespace evenfs::placement
