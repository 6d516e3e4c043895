// Relocation is the only way in which stored data changes its location. Repair, collection, drain
// and rebalance each supply a policy, which picks stripes and chooses an action for each. A picked
// stripe without live data is dropped. Otherwise its shards are moved or rebuilt whole (mover.h),
// or its live chunks are rewritten into new stripes (rewriter.h), which repacks the frames that
// have dead chunks too.
//
// Relocate works in passes. A pass first surveys all stripes to estimate the work, and then goes
// through the ranks from the lowest, so that repair starts with the stripes that are closest to
// loss. It proceeds in steps of bounded size, and yields to other jobs after each. A pass is cut
// short if nodes fail or return or new damage is found, since more urgent work may have come up.
// Passes repeat until one changes nothing. No plan is stored, so a job that is interrupted just
// surveys again.
//
// A step is safe to interrupt at any point, because it writes, then commits, and never deletes. The
// nodes first make the new shards durable. The server then commits the new locations, in the same
// turn, so no sweep can take the new shards for garbage. A failure before the commit leaves the
// metadata pointing to the old shards. Whichever shards end up unused are left to the sweep
// (sweep.h), which also waits for the metadata backup to have the new locations.
//
// Mounts keep working meanwhile. Recipes refer to chunks by id, so no recipe changes, and a mount
// that has an old location asks again. A rewrite also copies the chunks that are only pinned, and a
// stripe is dropped only by a commit that finds none of its chunks referenced or pinned. So a batch
// never loses a chunk that it has been told the volume has.
//
// Parts of the metadata backup are moved like other stripes, but hold no chunks to rewrite. Where a
// policy chooses to rewrite one, a new checkpoint replaces it.
#pragma once

#include "server/maintenance/job.h"
#include "server/maintenance/relocate/pieces.h"
#include "server/maintenance/relocate/relocation_context.h"

namespace evenfs::server {

struct StripeAction {
  enum class Rewrite : uint8_t { kNo, kYes, kOnlyToSave };

  // Adds a move of shard `index` to node `to`. Also updates `stripe` and the space in `nodes`, so
  // that later choices take the move into account.
  void Move(pb::Stripe& stripe, int index, NodeId to, NodeMap& nodes);

  // Shard indexes and their targets. Ignored if there is a rewrite.
  std::vector<std::pair<int, NodeId>> moves;
  Rewrite rewrite = Rewrite::kNo;
  bool leaves_work = false;  // The stripe needs more than can be done now.
};

struct RelocationPolicy {
  // Returns nullopt to leave the stripe alone. Lower ranks go first. There should be few distinct
  // ranks, since each costs a scan of all stripes. A picked stripe without live data is dropped.
  std::function<std::optional<int>(const pb::StripeRecord&, const NodeMap&)> rank;
  std::function<StripeAction(const pb::StripeRecord&, NodeMap&)> choose_action;
  // The relocation is done to free space, and so may borrow from the disks' reserves.
  bool frees_space = false;
  RepackRules repack;
};

// Returns what Relocate would do now, without doing it.
absl::StatusOr<pb::JobProgress> EstimateRelocation(Job& job, const RelocationContext& context,
                                                   const RelocationPolicy& policy);

// Runs until the policy picks no stripe, or no more progress is possible. The job's `stripes_left`
// is nonzero in the second case. A dry run only adds the estimate to the job's progress.
absl::Status Relocate(Job& job, const RelocationContext& context, const RelocationPolicy& policy);

}  // namespace evenfs::server
