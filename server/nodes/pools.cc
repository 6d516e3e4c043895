#include "server/nodes/pools.h"

#include <map>

#include "common/base/status.h"
#include "common/text/quantities.h"
#include "server/nodes/space.h"

namespace evenfs::server {

std::vector<Pool> PoolsOf(std::span<const pb::NodeStatus> nodes) {
  std::map<uint32_t, Pool> by_id;
  for (const pb::NodeStatus& node : nodes) {
    Pool& pool = by_id[node.pool().id()];
    if (pool.nodes.empty()) pool.record = node.pool();
    pool.nodes.push_back(&node);
  }
  std::vector<Pool> pools;
  pools.reserve(by_id.size());
  for (auto& [id, pool] : by_id) pools.push_back(std::move(pool));
  return pools;
}

Pool PoolOf(std::span<const pb::NodeStatus> nodes, PoolId id) {
  for (Pool& pool : PoolsOf(nodes)) {
    if (pool.id() == id) return std::move(pool);
  }
  return {};
}

uint32_t MinParity(std::span<const pb::NodeStatus> nodes, const pb::VolumeOptions& options) {
  uint32_t minimum = UINT32_MAX;
  for (const pb::NodeStatus& node : nodes) {
    if (!IsRetired(node.record())) minimum = std::min(minimum, node.pool().parity_shards());
  }
  return minimum == UINT32_MAX ? options.parity_shards() : minimum;
}

uint32_t MaxParity(std::span<const pb::NodeStatus> nodes) {
  uint32_t limit = 0;
  for (const Pool& pool : PoolsOf(nodes)) {
    if (pool.Count(TakesShards) > pool.m()) limit = std::max(limit, pool.m());
  }
  return limit;
}

std::string DescribeShortfall(const pb::Pool& pool, size_t joined) {
  return fmt::format("{}{}+{} needs {}, and {} joined",
                     pool.id() == 0 ? "" : "in pool " + pool.name() + ", ", pool.data_shards(),
                     pool.parity_shards(),
                     CountOf(pool.data_shards() + pool.parity_shards(), "node"), joined);
}

}  // namespace evenfs::server
