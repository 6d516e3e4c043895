#pragma once

#include "server/chunks/dirty_stripe_groups.h"
#include "server/maintenance/job.h"
#include "server/maintenance/suspect_stripes.h"

namespace evenfs::server {

// Adds the move of `shard` to the transfers that `progress` lists.
void AddTransfer(pb::JobProgress& progress, const NodeMap& nodes, const pb::Shard& shard,
                 NodeId to);

// Moves the whole shards of one step of a relocation. The target nodes copy or decode them in
// parallel, and one commit records the new locations.
class Mover {
 public:
  Mover(Job& job, const NodeMap& nodes, DirtyStripeGroups& dirty_groups, SuspectStripes& suspects)
      : job_(job), nodes_(nodes), dirty_groups_(dirty_groups), suspects_(suspects) {}

  // `to` may be the node that holds the shard now, in order to rebuild a damaged shard in place.
  void Add(const pb::StripeRecord& record, int index, NodeId to);
  bool IsFull() const { return full_; }

  // Returns how many shards were stored and committed. Appends the stripes that could not be
  // decoded to `undecodable`.
  absl::StatusOr<uint64_t> Run(std::vector<StripeId>& undecodable);

 private:
  using Rebuilding = Order<pb::RebuildShardsRequest>;
  struct Load {
    uint64_t shards = 0;
    uint64_t bytes = 0;
    size_t first_order = 0;
  };

  Job& job_;
  const NodeMap& nodes_;
  DirtyStripeGroups& dirty_groups_;
  SuspectStripes& suspects_;
  std::vector<Rebuilding> orders_;
  absl::flat_hash_map<NodeId, Load> loads_;
  bool full_ = false;
};

}  // namespace evenfs::server
