#pragma once

#include <span>
#include <vector>

#include "common/base/ids.h"
#include "proto/admin.pb.h"

namespace evenfs::server {

// A pool and its nodes at one moment. It points into the list that it was made from.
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

// Those that have nodes, in id order.
std::vector<Pool> PoolsOf(std::span<const pb::NodeStatus> nodes);
// If it has no nodes, it has no code either.
Pool PoolOf(std::span<const pb::NodeStatus> nodes, PoolId id);

// Among the pools that have members, or else the volume's.
uint32_t LeastParity(std::span<const pb::NodeStatus> nodes, const pb::VolumeOptions& options);

// Among the pools that have the nodes to be written to, or else 0.
uint32_t MostParity(std::span<const pb::NodeStatus> nodes);

// "4+2 needs 6 nodes, and 5 joined", with the pool's name unless it is the default one.
std::string DescribeShortfall(const pb::Pool& pool, size_t joined);

}  // namespace evenfs::server
