#pragma once

#include <map>

#include "common/stripe/hot_spots.h"
#include "proto/admin.pb.h"
#include "server/chunks/dirty_stripe_groups.h"

namespace evenfs::server {

// The table of hot replicas, which are extra copies of often-read data shards. They do not count as
// redundancy, so the table is kept only in memory. The sweep deletes any replica that is not listed
// here, and so all of them after a restart. Thread-safe.
class HotReplicas {
 public:
  struct Replicas {
    uint32_t length = 0;
    Scope scope{};
    std::vector<NodeId> nodes;
  };
  using Table = std::map<ShardKey, Replicas>;

  static constexpr size_t kMaxShards = 16'384;

  HotReplicas(DirtyStripeGroups& dirty_groups, uint64_t budget_bytes)
      : dirty_groups_(dirty_groups), budget_bytes_(budget_bytes) {}

  uint64_t budget_bytes() const { return budget_bytes_; }
  Table List() const;
  bool Has(ShardKey shard, NodeId node) const;
  pb::HotStatus Status() const;

  void Add(const pb::Stripe& stripe, uint32_t index, NodeId node);
  void Drop(ShardKey shard, NodeId node);
  void DropAll(StripeId stripe);

  // Returns the table for a mount, or only its version if that equals `known`. A confined mount
  // gets only the replicas of its own scope.
  pb::HotReplicas Describe(Scope scope, uint64_t known) const;

 private:
  DirtyStripeGroups& dirty_groups_;
  const uint64_t budget_bytes_;
  mutable absl::Mutex mutex_;
  Table table_ ABSL_GUARDED_BY(mutex_);
  uint64_t version_ ABSL_GUARDED_BY(mutex_) = RandomNumber() / 2 + 1;
};

}  // namespace evenfs::server
