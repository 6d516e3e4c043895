#pragma once

#include <span>

#include "placement/batch.h"

namespace evenfs::placement {

// A consistent-hash ring, cut into equal arcs. For each arc every node draws a lot, weighted by its
// size, and the best owns it. So a node that joins or leaves changes the owners of no arcs but its
// own, and shares stay true to the weights however much those differ. Not thread-safe.
class Ring {
 public:
  static constexpr uint32_t kArcs = 1 << 16;

  // There must be a node.
  explicit Ring(std::span<const Node> nodes) : nodes_(nodes.begin(), nodes.end()) {}

  // As a position among the nodes.
  uint32_t OwnerOf(uint32_t arc);

 private:
  static constexpr uint32_t kUnknown = UINT32_MAX;

  std::vector<Node> nodes_;
  std::vector<uint32_t> owners_ = std::vector<uint32_t>(kArcs, kUnknown);
};

}  // namespace evenfs::placement
