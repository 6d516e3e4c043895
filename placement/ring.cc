#include "placement/ring.h"

#include <algorithm>
#include <cmath>

namespace evenfs::placement {
namespace {

// SplitMix64's output function. It determines where stored data lies, so it must never change.
uint64_t Mix(uint64_t bits) {
  bits = (bits ^ (bits >> 30)) * 0xbf58476d1ce4e5b9;
  bits = (bits ^ (bits >> 27)) * 0x94d049bb133111eb;
  return bits ^ (bits >> 31);
}

// Returns the node's draw for `arc`: exponentially distributed, with the node's weight as the rate.
double Draw(const Node& node, uint32_t arc) {
  const uint64_t bits = Mix(Mix(node.key + 1) + arc);
  return -std::log(std::ldexp(static_cast<double>((bits >> 11) + 1), -53)) / node.weight;
}

}  // namespace

uint32_t Ring::OwnerOf(uint32_t arc) {
  uint32_t& owner = owners_[arc % kArcs];
  if (owner != kUnknown) return owner;
  const auto best = std::ranges::min_element(
      nodes_, {}, [&](const Node& node) { return Draw(node, arc % kArcs); });
  return owner = static_cast<uint32_t>(best - nodes_.begin());
}

}  // namespace evenfs::placement
