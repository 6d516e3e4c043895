#pragma once

#include "absl/container/flat_hash_map.h"
#include "absl/types/span.h"
#include "common/base/status.h"
#include "placement/layout.h"
#include "server/nodes/pools.h"

namespace evenfs::server {

// The nodes that a batch may be stored on, all in one pool. The placement library identifies them
// by their positions in `nodes`.
struct Destinations {
  void Add(uint32_t id, placement::Node node) {
    position_of[id] = static_cast<uint32_t>(ids.size());
    ids.push_back(id);
    node.key = id;
    nodes.push_back(node);
  }

  placement::Code code;
  PoolId pool{};
  std::vector<uint32_t> ids;
  std::vector<placement::Node> nodes;
  absl::flat_hash_map<uint32_t, uint32_t> position_of;
};

// Returns all the pool's nodes, whatever their state.
Destinations DescribeNodes(const Pool& pool);

// Returns the size of the largest batch that ChooseNodes would accept, or nullopt if too few nodes
// are up to tell.
std::optional<uint64_t> MaxBatchBytesIn(const Pool& pool, const pb::VolumeOptions& options);

// Returns the nodes that are up and have space for their share of `bytes`. Fails unless they
// outnumber the code's parity shards. The error is ResourceExhausted if the cause is lack of space.
absl::StatusOr<Destinations> ChooseNodes(Pool pool, const pb::VolumeOptions& options,
                                         uint64_t bytes, absl::Span<const uint32_t> avoided = {});

}  // namespace evenfs::server
