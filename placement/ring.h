#pragma once

#include <span>

#include "placement/batch.h"

namespace evenfs::placement {

// A consistent-hash ring, divided into equal arcs. For each arc, every node draws a pseudo-random
// number that is scaled by its weight, and the lowest draw owns the arc (weighted rendezvous
// hashing). So when a node joins or leaves, only its own arcs change owner, and shares stay
// proportional to the weights however much they differ. Not thread-safe.
class Ring {
 public:
  static constexpr uint32_t kArcs = 1 << 16;

  // `nodes` must not be empty.
  explicit Ring(std::span<const Node> nodes) : nodes_(nodes.begin(), nodes.end()) {}

  // Returns the index in `nodes` of the node that owns `arc`.
  uint32_t OwnerOf(uint32_t arc);

 private:
  static constexpr uint32_t kUnknown = UINT32_MAX;

  std::vector<Node> nodes_;
  std::vector<uint32_t> owners_ = std::vector<uint32_t>(kArcs, kUnknown);
};

}  // namespace evenfs::placement
