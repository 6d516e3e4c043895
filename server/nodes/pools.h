#pragma once

#include <span>
#include <vector>

#include "common/base/ids.h"
#include "proto/admin.pb.h"

namespace evenfs::server {

// A pool and its nodes at one moment. `nodes` points into the list that the Pool was made from,
// which must outlive it.
struct Pool {
  PoolId id() const { return PoolId{record.id()}; }
  uint32_t k() const { return record.data_shards(); }
  uint32_t m() const { return record.parity_shards(); }
  size_t Count(bool (*holds)(const pb::NodeStatus&)) const {
    return std::ranges::count_if(nodes, [&](const pb::NodeStatus* node) { return holds(*node); });
  }

  pb::Pool record;
  std::vector<const pb::NodeStatus*> nodes;
};

// Returns the pools that have nodes, in id order.
std::vector<Pool> PoolsOf(std::span<const pb::NodeStatus> nodes);
// Returns an empty Pool, whose k and m are 0, if the pool has no nodes.
Pool PoolOf(std::span<const pb::NodeStatus> nodes, PoolId id);

// The lowest parity count of any pool that has members, or the volume's own if no pool has.
uint32_t MinParity(std::span<const pb::NodeStatus> nodes, const pb::VolumeOptions& options);

// The highest parity count of any pool with enough nodes to be written to, or 0 if there is none.
uint32_t MaxParity(std::span<const pb::NodeStatus> nodes);

// Returns text such as "4+2 needs 6 nodes, and 5 joined", with the pool's name unless it is the
// default pool.
std::string DescribeShortfall(const pb::Pool& pool, size_t joined);

}  // namespace evenfs::server
