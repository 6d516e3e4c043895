#pragma once

#include <map>

#include "common/stripe/hot_spots.h"
#include "proto/admin.pb.h"
#include "server/chunks/dirty_stripe_groups.h"

namespace evenfs::server {

// The extra copies of hot data shards. They count for no redundancy, and so are not stored in the
// metadata: whatever is not listed here is left to a sweep, as all are after a restart.
// Thread-safe.
class HotCopies {
 public:
  struct Copies {
    uint32_t length = 0;
    Scope scope{};
    std::vector<NodeId> nodes;
  };
  using Table = std::map<ShardKey, Copies>;

  static constexpr size_t kMostShards = 16'384;

  HotCopies(Litter& litter, uint64_t budget_bytes) : litter_(litter), budget_bytes_(budget_bytes) {}

  uint64_t budget_bytes() const { return budget_bytes_; }
  Table List() const;
  bool Has(ShardKey shard, NodeId node) const;
  pb::HotStatus Status() const;

  void Add(const pb::Stripe& stripe, uint32_t index, NodeId node);
  void Drop(ShardKey shard, NodeId node);
  void DropAll(StripeId stripe);

  // For a mount that has the version `known`. A confined one hears only of its own scope's.
  pb::HotCopies Describe(Scope scope, uint64_t known) const;

 private:
  Litter& litter_;
  const uint64_t budget_bytes_;
  mutable absl::Mutex mutex_;
  Table table_ ABSL_GUARDED_BY(mutex_);
  uint64_t version_ ABSL_GUARDED_BY(mutex_) = RandomNumber() / 2 + 1;
};

}  // namespace evenfs::server
