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

// The state of the nodes at one moment. It tells how safe a stripe is, and where a shard could go.
// Planned moves are charged against its own figures for free space. Not thread-safe.
class NodeMap {
 public:
  explicit NodeMap(std::vector<pb::NodeStatus> nodes);

  std::span<const pb::NodeStatus> all() const { return nodes_; }
  // An unknown node is reported as down and empty.
  const pb::NodeStatus& operator[](NodeId node) const;
  const pb::NodeStatus& HolderOf(const pb::Shard& shard) const {
    return (*this)[NodeId{shard.node()}];
  }
  const std::string& NameOf(NodeId node) const {
    return (*this)[node].record().description().name();
  }

  // A hash that changes when a node connects or goes down, or its state, fault, domain, pool or
  // code changes.
  uint64_t signature() const { return signature_; }
  bool IsServingMounts() const;
  // The record of the stripe's pool.
  const pb::Pool& PoolRecordOf(const pb::Stripe& stripe) const;
  // How many failure domains a stripe of the pool's code could lose, if it were spread evenly.
  int BestSpareDomains(const Pool& pool) const;
  // How many data shards a new stripe in that pool could have. 0 if none can be written.
  uint32_t Width(PoolId pool) const;

  uint64_t ShardsOn(const pb::Stripe& stripe,
                    const std::function<bool(const pb::NodeStatus&)>& holds) const;
  // Both return masks of shards. Unreadable shards cannot be read now. Lost shards could not be
  // read even if every member were up.
  uint64_t Unreadable(const pb::StripeRecord& record) const;
  uint64_t Lost(const pb::StripeRecord& record) const;
  // How many more nodes or failure domains the stripe can lose. Negative if it cannot be decoded.
  int SpareNodes(const pb::StripeRecord& record) const;
  int SpareDomains(const pb::StripeRecord& record) const;

  // Whether, with every member up, the stripe could lose fewer failure domains than one that is
  // spread evenly over its pool's members.
  bool IsCrowded(const pb::Stripe& stripe) const;

  // How many of the stripe's shards, other than shard `index`, are in the node's failure domain.
  int Neighbours(const pb::Stripe& stripe, int index, NodeId node) const;
  // Chooses a node for shard `index`. The node must be in the stripe's pool, have free space, and
  // hold no shard of the stripe. The fewest Neighbours wins, and then the emptiest node.
  std::optional<NodeId> ChooseTarget(const pb::Stripe& stripe, int index,
                                     const std::function<bool(NodeId)>& accept = nullptr) const;

  // Counts `bytes` as added to the node, or as removed if negative. Adding reduces the node's free
  // space, but removing does not increase it.
  void Charge(NodeId node, int64_t bytes);
  // Sets the node's free space to zero, so that it is not chosen as a target.
  void ExcludeNode(NodeId node);
  // Counts the fraction `share` of each disk's reserve as free space, and lets each node exceed its
  // capacity by `beyond_capacity` bytes.
  void CountReservesAsFree(double share, uint64_t beyond_capacity);

 private:
  uint32_t DomainOf(NodeId node) const;
  int SpareDomains(const pb::Stripe& stripe, uint64_t unreadable) const;

  std::vector<pb::NodeStatus> nodes_;
  std::vector<uint32_t> domains_;
  absl::flat_hash_map<NodeId, size_t> positions_;
  absl::flat_hash_map<PoolId, pb::Pool> pools_;
  absl::flat_hash_map<PoolId, int> best_spare_domains_;  // Empty unless domains are named.
  uint64_t signature_ = 0;
};

}  // namespace evenfs::server
