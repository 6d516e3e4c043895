#pragma once

#include "placement/layout.h"

namespace evenfs::placement {

// Chooses the nodes of the stripes for a batch of `bytes`, under the adaptive policy. Each node's
// share of the shards is proportional to its free space, plus a little if it is less full than the
// others. Fast nodes get the data shards, and slow nodes the parity.
//
// A batch that is too small to give every node its share goes where it will be read fastest. Later
// batches correct the resulting imbalance, which may reach half a percent of what a node holds.
std::vector<StripeNodes> LayOutAdaptively(const Batch& batch, uint64_t bytes,
                                          std::span<const Node> nodes, Code code, uint64_t seed);

}  // namespace evenfs::placement
