#pragma once

#include "absl/container/node_hash_map.h"
#include "common/base/ids.h"
#include "server/store/transaction.h"

namespace evenfs::server {

// One transaction's changes to stripes, and to the totals of bytes on the nodes.
class StripeTable {
 public:
  explicit StripeTable(Transaction& transaction) : transaction_(transaction) {}

  // Null if there is no such stripe.
  absl::StatusOr<const pb::StripeRecord*> Find(StripeId id);

  // Its shards must be durable. Fails with Aborted if one is on a node that has left the volume.
  absl::Status Add(const pb::Stripe& stripe);
  absl::Status Drop(StripeId id);

  absl::Status AddLiveBytes(StripeId id, int64_t bytes);

  // The shard is durable and intact on `node`. Fails with Aborted as Add does.
  absl::Status PlaceShard(StripeId id, int index, NodeId node);
  absl::Status MarkShards(StripeId id, uint64_t damaged, uint64_t wrong);
  // They count as damaged until they are placed again, whatever MarkShards is told.
  absl::Status MarkForged(StripeId id, uint64_t shards);

  // Puts all this into the transaction.
  void Flush();

 private:
  struct Entry {
    pb::StripeRecord record;
    bool changed = false;
  };

  absl::StatusOr<pb::StripeRecord*> Change(StripeId id);
  // Counts a shard in, or with -1 out.
  absl::Status Count(const pb::Stripe& stripe, int index, int64_t sign);

  Transaction& transaction_;
  absl::node_hash_map<StripeId, Entry> stripes_;
};

}  // namespace evenfs::server
