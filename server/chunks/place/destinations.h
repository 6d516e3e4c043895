#pragma once

#include "absl/container/flat_hash_map.h"
#include "absl/types/span.h"
#include "common/base/status.h"
#include "placement/layout.h"
#include "server/nodes/pools.h"

namespace evenfs::server {

// The nodes that a batch may go to, all of one pool. Placement names them by their positions.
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

// All the pool's nodes, whatever their state.
Destinations DescribeNodes(const Pool& pool);

// The largest batch that ChooseNodes would find room for, or nothing if too few nodes are up to
// tell.
std::optional<uint64_t> RoomIn(const Pool& pool, const pb::VolumeOptions& options);

// Those that are up, and have room for their share of `bytes`. Fails unless they are more than the
// code has parity shards: with ResourceExhausted if it is room that they lack.
absl::StatusOr<Destinations> ChooseNodes(Pool pool, const pb::VolumeOptions& options,
                                         uint64_t bytes, absl::Span<const uint32_t> avoided = {});

}  // namespace evenfs::server
