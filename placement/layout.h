// Decides how many stripes a batch gets, and on which nodes their shards lie.
#pragma once

#include <span>

#include "placement/batch.h"

namespace evenfs::placement {

struct Code {
  uint32_t data_shards = 0;
  uint32_t parity_shards = 0;
};

struct StripeNodes {
  std::vector<uint32_t> data;
  std::vector<uint32_t> parity;
};

enum class NodeChoice : uint8_t { kRandom, kEven };

// Returns the smallest number of stripes that can give every node the same number of shards, and
// the same number of data shards.
size_t EvenStripes(size_t nodes, Code code);

// Returns the largest number of stripes that `bytes` can fill without making the shards tiny.
size_t MaxStripes(uint64_t bytes, Code code);

// Returns a number of stripes that keeps shards to a few MiB at most. The number is a multiple of
// EvenStripes, unless that would make the shards tiny.
size_t CountStripes(uint64_t bytes, size_t nodes, Code code);

// Chooses the nodes of each stripe. A stripe's shards lie on distinct nodes, spread over the
// failure domains as evenly as possible. There must be enough nodes for `code`. If `wanted` is
// given, kEven gives each node as nearly as possible `wanted[node]` data shards.
std::vector<StripeNodes> LayOutStripes(size_t stripes, std::span<const Node> nodes, Code code,
                                       NodeChoice choice, uint64_t seed,
                                       std::span<const double> wanted = {});

}  // namespace evenfs::placement
