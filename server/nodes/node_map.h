#pragma once

#include <functional>
#include <optional>
#include <span>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "common/base/ids.h"
#include "proto/admin.pb.h"
#include "proto/registry.pb.h"
#include "server/nodes/pools.h"

namespace evenfs::server {

// The nodes at one moment, what that means for a stripe, and where a shard could go. Planning on it
// uses its room up. Not thread-safe.
class NodeMap {
 public:
  explicit NodeMap(std::vector<pb::NodeStatus> nodes);

  std::span<const pb::NodeStatus> all() const { return nodes_; }
  // One that is unknown is down and empty.
  const pb::NodeStatus& operator[](NodeId node) const;
  const pb::NodeStatus& HolderOf(const pb::Shard& shard) const {
    return (*this)[NodeId{shard.node()}];
  }
  const std::string& NameOf(NodeId node) const {
    return (*this)[node].record().description().name();
  }

  // Changes when a node connects, goes down, or is given another state or domain.
  uint64_t signature() const { return signature_; }
  bool IsServingMounts() const;
  // How many data shards a new stripe in that pool could have. 0 if none can be written.
  uint32_t Width(PoolId pool) const;

  uint64_t ShardsOn(const pb::Stripe& stripe,
                    const std::function<bool(const pb::NodeStatus&)>& holds) const;
  // The shards that cannot be read now, and those that could not with every member up.
  uint64_t Unreadable(const pb::StripeRecord& record) const;
  uint64_t Lost(const pb::StripeRecord& record) const;
  // How many more nodes or failure domains the stripe can lose. Negative if it cannot be decoded.
  int SpareNodes(const pb::StripeRecord& record) const;
  int SpareDomains(const pb::StripeRecord& record) const;

  // Whether, with every member up, the stripe could lose fewer failure domains than one that is
  // spread evenly over its pool's members.
  bool IsCrowded(const pb::Stripe& stripe) const;

  // How many of the stripe's shards, but for `index`, are in the node's failure domain.
  int Neighbours(const pb::Stripe& stripe, int index, NodeId node) const;
  // A node of its pool, with room, that has no shard of the stripe: of those with fewest
  // neighbours, the emptiest.
  std::optional<NodeId> ChooseTarget(const pb::Stripe& stripe, int index,
                                     const std::function<bool(NodeId)>& accept = nullptr) const;

  // Counts bytes as stored on the node, or if negative as gone from it. Only the first takes room.
  void Charge(NodeId node, int64_t bytes);
  // Leaves the node no room.
  void Shun(NodeId node);
  // Counts `share` of the disks' reserves as room, and lets capacities be passed by
  // `beyond_capacity`.
  void OpenReserves(double share, uint64_t beyond_capacity);

 private:
  uint32_t DomainOf(NodeId node) const;
  int SpareDomains(const pb::Stripe& stripe, uint64_t unreadable) const;
  int BestSpareDomains(const Pool& pool) const;

  std::vector<pb::NodeStatus> nodes_;
  std::vector<uint32_t> domains_;
  absl::flat_hash_map<NodeId, size_t> positions_;
  absl::flat_hash_map<PoolId, int> best_spare_domains_;  // Empty unless domains are named.
  uint64_t signature_ = 0;
};

}  // namespace evenfs::server
