// The kinds of maintenance job, each in a file of its own. Each reads its order from the Job, and
// is passed only those other parts of the server that it needs.
#pragma once

#include "server/maintenance/read_tracker.h"
#include "server/maintenance/relocate/relocation.h"
#include "server/snapshots/tree_copy_lock.h"

namespace evenfs::server {

absl::Status Scrub(Job& job, Planner& planner);
absl::Status Repair(Job& job, const RelocationContext& context);
absl::Status Collect(Job& job, const RelocationContext& context, TreeCopyLock& tree_copy_lock);
// A step of collection. Erases the chunks that a purge has marked and that nothing refers to, by
// rewriting every stripe that has their bytes. A `deep` order for a purge erases all dead data.
absl::Status ErasePurged(Job& job, const RelocationContext& context);
// Has a key holder store alone the chunks that confined mounts cannot read
// (server/auth/confined_marks.h). It looks into the marked directories, or for an ordered
// collection into all.
absl::Status RepackForConfined(Job& job, const RelocationContext& context);
absl::Status Rebalance(Job& job, const RelocationContext& context);
// Rebalances a volume that has the hash placement policy.
absl::Status FollowRing(Job& job, const RelocationContext& context);
absl::Status Drain(Job& job, const RelocationContext& context);
absl::Status Remove(Job& job, const RelocationContext& context);
// Gives the order's pool its new code, if the order has one. Then rewrites the stripes of all pools
// whose code has changed.
absl::Status Recode(Job& job, const RelocationContext& context);
// Makes and drops hot replicas.
absl::Status ReplicateHotShards(Job& job, ReadTracker& read_tracker, HotReplicas& hot_replicas,
                                DirtyStripeGroups& dirty_groups);
// Checks the stripes that readers have reported, and then sweeps.
absl::Status RunSweep(Job& job, Sweeper& sweeper, SuspectStripes& suspects,
                      HotReplicas& hot_replicas);

struct RepairOptions {
  // Whether a node's shards are to be rebuilt elsewhere, without waiting for the node any longer.
  std::function<bool(const pb::NodeStatus&)> is_gone;
  // Given a node whose shard no other node can take, whether the stripe may be rewritten with fewer
  // data shards.
  std::function<bool(const pb::NodeStatus&)> may_narrow;
};
RelocationPolicy RepairPolicy(RepairOptions options);
// Whether the stripe is worth widening to `width` data shards.
bool IsNarrow(const pb::StripeRecord& record, uint32_t width);

}  // namespace evenfs::server
