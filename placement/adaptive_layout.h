#pragma once

#include "placement/layout.h"

namespace evenfs::placement {

// The stripes for a batch of so many bytes, under the adaptive policy. Each node's share of the
// shards follows its free room, and makes up a little of what it is behind. The fast nodes' shards
// hold the data, and the slow nodes' the parity.
//
// A batch too small to give every node its share goes where it will be read fastest, and leaves the
// imbalance to later ones, up to half a percent of what a node holds.
std::vector<StripeNodes> LayOutAdaptively(const Batch& batch, uint64_t bytes,
                                          std::span<const Node> nodes, Code code, uint64_t seed);

}  // namespace evenfs::placement
