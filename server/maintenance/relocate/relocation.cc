#include "server/maintenance/relocate/relocation.h"

#include <set>

#include "common/base/clock.h"
#include "common/base/units.h"
#include "server/maintenance/audit.h"
#include "server/maintenance/relocate/dead_stripes.h"
#include "server/maintenance/relocate/mover.h"
#include "server/maintenance/relocate/rewriter.h"
#include "server/maintenance/repair_state.h"
#include "server/maintenance/sweep.h"
#include "server/store/schema/stripes.h"

namespace evenfs::server {
namespace {

using Rewrite = StripeAction::Rewrite;

constexpr size_t kStripesSeenInStep = 16'384;
constexpr size_t kDropsInStep = 1024;
constexpr size_t kMaxExceptions = 65'536;

class Relocation {
 public:
  Relocation(Job& job, const RelocationContext& context, const RelocationPolicy& policy)
      : job_(job), context_(context), policy_(policy) {}

  absl::StatusOr<pb::JobProgress> EstimateRelocation() {
    ASSIGN_OR_RETURN(NodeMap nodes, job_.CurrentNodes());
    repair_state_ = RepairStateOf(nodes);
    ranks_.clear();
    stripes_to_do_ = 0;
    pb::JobProgress estimate;
    RETURN_IF_ERROR(job_.Survey([&](const pb::StripeRecord& record) {
      if (const std::optional<int> rank = policy_.rank(record, nodes))
        Estimate(record, *rank, nodes, estimate);
    }));
    return estimate;
  }

  absl::Status Run() {
    pb::JobProgress& progress = job_.progress();
    for (bool again = true; again;) {
      const absl::Time start = MonotonicNow();
      ASSIGN_OR_RETURN(const pb::JobProgress estimate, EstimateRelocation());
      progress.set_total_bytes(progress.done_bytes() + estimate.total_bytes());
      progress.set_stripes_left(stripes_to_do_);
      next_estimate_ = MonotonicNow() + 20 * (MonotonicNow() - start);
      changed_ = false;
      RETURN_IF_ERROR(GoThroughRanks());
      again = changed_;
    }
    return absl::OkStatus();
  }

 private:
  uint64_t RepairStateOf(const NodeMap& nodes) const {
    return RepairStateHash(nodes, job_.metadata().counters(), job_.options());
  }

  bool IsDroppable(const pb::StripeRecord& record) const {
    return record.live_bytes() == 0 && !pinned_.contains(StripeId{record.stripe().id()});
  }

  // A stripe whose shards could not be decoded whole is rewritten, since single chunks often still
  // can be.
  StripeAction ChooseAction(const pb::StripeRecord& record, NodeMap& nodes) const {
    if (undecodable_.contains(StripeId{record.stripe().id()})) return {.rewrite = Rewrite::kYes};
    return policy_.choose_action(record, nodes);
  }

  void Estimate(const pb::StripeRecord& record, int rank, NodeMap& nodes,
                pb::JobProgress& estimate) {
    if (IsDroppable(record)) {
      ranks_.insert(rank);
      estimate.set_freed_bytes(estimate.freed_bytes() + ShardBytes(record.stripe()));
      return;
    }
    const StripeAction action = ChooseAction(record, nodes);
    const bool has_moves = !action.moves.empty();
    if (has_moves || action.rewrite != Rewrite::kNo) ranks_.insert(rank);
    if (has_moves || action.rewrite == Rewrite::kYes || action.leaves_work) ++stripes_to_do_;
    if (action.leaves_work) estimate.set_stripes_left(estimate.stripes_left() + 1);
    if (action.rewrite != Rewrite::kNo) {
      if (record.stripe().has_backup()) return;
      estimate.set_rewritten_bytes(estimate.rewritten_bytes() + record.live_bytes());
      estimate.set_total_bytes(estimate.total_bytes() + record.live_bytes());
      return;
    }
    for (const auto& [index, to] : action.moves) {
      AddTransfer(estimate, nodes, record.stripe().shards(index), to);
      estimate.set_total_bytes(estimate.total_bytes() + record.stripe().shards(index).length());
    }
  }

  absl::Status GoThroughRanks() {
    for (const int rank : ranks_) {
      for (std::optional<StripeId> from = StripeId{}; from;) {
        ASSIGN_OR_RETURN(from, Step(rank, *from));
        RETURN_IF_ERROR(job_.Yield());
        // Start a new pass if the nodes or the damage have changed, as there may be more urgent
        // work.
        ASSIGN_OR_RETURN(const NodeMap nodes, job_.CurrentNodes());
        if (RepairStateOf(nodes) != repair_state_ && MonotonicNow() > next_estimate_) {
          changed_ = true;
          return absl::OkStatus();
        }
      }
      if (std::exchange(backup_needs_renewal_, false) &&
          std::exchange(renewed_in_, repair_state_) != repair_state_) {
        job_.Note(Message(context_.backup_writer.AwaitNewCheckpoint(job_.dispatcher().poll())));
        changed_ = true;
      }
    }
    if (changed_) job_.Note(Message(context_.sweeper.SweepDirtyGroups(job_)));
    return absl::OkStatus();
  }

  // Returns the nodes, and whether their reserves may be used. Sweeps first if space is tight. Half
  // of each reserve is kept for the metadata backup, without which nothing can be deleted. None is
  // used while the sweep fails, since borrowed space could then not be given back.
  absl::StatusOr<std::pair<NodeMap, bool>> FindFreeSpace() {
    const auto is_tight = [&](const NodeMap& nodes) {
      return std::ranges::any_of(PoolsOf(nodes.all()), [&](const Pool& pool) {
        return context_.planner.Room(pool).value_or(UINT64_MAX) < Rewriter::kBundleBytes;
      });
    };
    ASSIGN_OR_RETURN(NodeMap nodes, job_.CurrentNodes());
    if (!is_tight(nodes)) return std::pair(std::move(nodes), false);
    const absl::Status swept = context_.sweeper.SweepDirtyGroups(job_);
    job_.Note(Message(swept));
    ASSIGN_OR_RETURN(nodes, job_.CurrentNodes());
    const bool borrow = policy_.frees_space && swept.ok() && is_tight(nodes);
    if (borrow) nodes.CountReservesAsFree(/*share=*/0.5, /*beyond_capacity=*/8 * kMiB);
    return std::pair(std::move(nodes), borrow);
  }

  // Handles a bounded number of the stripes that have this rank. Returns the stripe at which the
  // next step begins, or nullopt at the end.
  absl::StatusOr<std::optional<StripeId>> Step(int rank, StripeId from) {
    ASSIGN_OR_RETURN(auto room, FindFreeSpace());
    NodeMap& nodes = room.first;
    Mover mover(job_, nodes, context_.dirty_groups, context_.suspects);
    Rewriter rewriter(job_, context_, policy_.repack, nodes, room.second);
    std::vector<StripeId> dead;
    std::optional<StripeId> next;
    size_t seen = 0;
    const std::unique_ptr<Reader> reader = job_.metadata().Snapshot();
    RETURN_IF_ERROR(
        ForEachStripe(*reader, from, [&](const pb::StripeRecord& record) -> absl::StatusOr<bool> {
          const StripeId id{record.stripe().id()};
          if (++seen > kStripesSeenInStep || mover.IsFull() || rewriter.IsFull() ||
              dead.size() == kDropsInStep) {
            next = id;
          } else if (policy_.rank(record, nodes) != rank) {
            return true;
          } else if (IsDroppable(record)) {
            dead.push_back(id);
          } else if (const StripeAction chosen = ChooseAction(record, nodes);
                     chosen.rewrite == Rewrite::kNo) {
            for (const auto& [index, to] : chosen.moves) mover.Add(record, index, to);
          } else if (record.stripe().has_backup()) {
            backup_needs_renewal_ = true;
          } else {
            RETURN_IF_ERROR(rewriter.Add(*reader, record, chosen.rewrite == Rewrite::kOnlyToSave));
          }
          return !next;
        }));

    const size_t excluded = job_.excluded();
    ASSIGN_OR_RETURN(const std::vector<StripeId> pinned,
                     DropDeadStripes(job_, context_.pins, context_.dirty_groups, dead));
    std::vector<StripeId> undecodable;
    ASSIGN_OR_RETURN(const uint64_t shards, mover.Run(undecodable));
    ASSIGN_OR_RETURN(const uint64_t chunks, rewriter.Run());
    changed_ |= shards + chunks > 0 || dead.size() > pinned.size() || job_.excluded() > excluded;
    Remember(pinned, pinned_);
    Remember(undecodable, undecodable_);
    return next;
  }

  void Remember(std::span<const StripeId> stripes, absl::flat_hash_set<StripeId>& exceptions) {
    for (const StripeId id : stripes) {
      changed_ |= exceptions.size() < kMaxExceptions && exceptions.insert(id).second;
    }
  }

  Job& job_;
  const RelocationContext& context_;
  const RelocationPolicy& policy_;
  absl::flat_hash_set<StripeId> pinned_;
  absl::flat_hash_set<StripeId> undecodable_;
  std::optional<uint64_t> renewed_in_;
  bool backup_needs_renewal_ = false;

  // These four are set by the last estimate.
  std::set<int> ranks_;
  uint64_t stripes_to_do_ = 0;
  uint64_t repair_state_ = 0;
  absl::Time next_estimate_;
  bool changed_ = false;  // Whether anything has changed since that estimate.
};

}  // namespace

void StripeAction::Move(pb::Stripe& stripe, int index, NodeId to, NodeMap& nodes) {
  pb::Shard& shard = *stripe.mutable_shards(index);
  nodes.Charge(NodeId{shard.node()}, -int64_t{shard.length()});
  nodes.Charge(to, shard.length());
  shard.set_node(Raw(to));
  moves.emplace_back(index, to);
}

absl::StatusOr<pb::JobProgress> EstimateRelocation(Job& job, const RelocationContext& context,
                                                   const RelocationPolicy& policy) {
  return Relocation(job, context, policy).EstimateRelocation();
}

absl::Status Relocate(Job& job, const RelocationContext& context, const RelocationPolicy& policy) {
  if (job.order().dry_run()) {
    ASSIGN_OR_RETURN(const pb::JobProgress estimate, EstimateRelocation(job, context, policy));
    job.progress().MergeFrom(estimate);
    return absl::OkStatus();
  }
  RETURN_IF_ERROR(Relocation(job, context, policy).Run());
  // The command goes on to report the volume's health, which must include what this job has met.
  if (!job.order().automatic() && job.progress().stripes_left() > 0)
    RETURN_IF_ERROR(AuditSuspects(job, context.suspects));
  if (job.order().automatic() && job.progress().done_bytes() == 0) return absl::OkStatus();
  // Until the metadata backup has the new locations, a recovery would rely on the old ones.
  job.Note(Message(context.backup_writer.AwaitLatest(job.dispatcher().poll())));
  return job.dispatcher().Check();
}

}  // namespace evenfs::server
