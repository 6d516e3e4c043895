#pragma once

#include "absl/container/node_hash_map.h"
#include "common/base/ids.h"
#include "server/store/transaction.h"

namespace evenfs::server {

// Buffers one transaction's changes to stripes, and updates the totals of bytes on the nodes.
class StripeTable {
 public:
  explicit StripeTable(Transaction& transaction) : transaction_(transaction) {}

  // Null if there is no such stripe.
  absl::StatusOr<const pb::StripeRecord*> Find(StripeId id);

  // Returns false if one of the stripe's nodes has left the volume or the stripe's pool.
  absl::StatusOr<bool> CanAdd(const pb::Stripe& stripe) const;
  // The stripe's shards must be durable. Fails with Aborted unless CanAdd is true.
  absl::Status Add(const pb::Stripe& stripe);
  absl::Status Drop(StripeId id);

  absl::Status AddLiveBytes(StripeId id, int64_t bytes);

  // Records that shard `index` is on `node`, where it must be durable and intact. Fails with
  // Aborted as Add does.
  absl::Status PlaceShard(StripeId id, int index, NodeId node);
  absl::Status MarkShards(StripeId id, uint64_t damaged, uint64_t wrong);
  // Marks shards that are wrong although they pass their checksums. They count as damaged until
  // PlaceShard replaces them, whatever later calls of MarkShards say.
  absl::Status MarkForged(StripeId id, uint64_t shards);

  // Writes the buffered changes to the transaction.
  void Flush();

 private:
  struct Entry {
    pb::StripeRecord record;
    bool changed = false;
  };

  absl::StatusOr<pb::StripeRecord*> Change(StripeId id);
  // Adds a shard's bytes to the totals, or subtracts them if `sign` is -1.
  absl::Status Count(const pb::Stripe& stripe, int index, int64_t sign);

  Transaction& transaction_;
  absl::node_hash_map<StripeId, Entry> stripes_;
};

}  // namespace evenfs::server
