// How many stripes a batch gets, and on which nodes their shards lie.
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

// The fewest stripes that can give every node equally many shards, and equally many of data.
size_t EvenStripes(size_t nodes, Code code);

// More would make the shards tiny.
size_t MostStripes(uint64_t bytes, Code code);

// Enough stripes for shards of at most a few mebibytes. Unless that makes the shards tiny, it is
// a multiple of EvenStripes.
size_t CountStripes(uint64_t bytes, size_t nodes, Code code);

// A stripe's shards lie on distinct nodes, spread over the failure domains as evenly as they can
// be. There must be nodes enough for the code. With `wanted`, kEven gives each node as nearly as it
// can that many data shards.
std::vector<StripeNodes> LayOutStripes(size_t stripes, std::span<const Node> nodes, Code code,
                                       NodeChoice choice, uint64_t seed,
                                       std::span<const double> wanted = {});

}  // namespace evenfs::placement
