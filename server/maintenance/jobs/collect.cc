#include <array>

#include "common/base/clock.h"
#include "server/chunks/waste.h"
#include "server/maintenance/jobs/jobs.h"
#include "server/maintenance/relocate/rewriter.h"
#include "server/maintenance/sweep.h"
#include "server/nodes/space.h"
#include "server/sessions/commit/orphans.h"
#include "server/sessions/commit/reaper.h"
#include "server/snapshots/tree_deleter.h"
#include "server/store/schema/stripes.h"

namespace evenfs::server {
namespace {

// Thresholds of wasted space, as fractions of what the live data would take in full stripes.
// Automatic compaction starts above the first and stops at the second, so that it is not always
// rewriting a little. A collection that an operator orders stops at the third.
constexpr double kStartWaste = 0.08;
constexpr double kTargetWaste = 0.05;
constexpr double kOrderedTargetWaste = 0.02;
constexpr int kNeverCompact = 101;

// Decides which stripes are old enough to collect: those that were planned before the job began,
// and have not changed within the grace period.
class GracePeriod {
 public:
  GracePeriod(Job& job, Planner& planner, const NodeMap& nodes) : end_(planner.NextSerial()) {
    absl::Duration grace = job.options().gc_delay;
    if (grace == absl::InfiniteDuration()) grace = MaintenanceOptions().gc_delay;
    if (!job.order().now() && !IsAnyPoolLow(nodes.all())) grace_ = grace;
  }

  // A date far in the future counts as old, since it came from a clock that was ahead.
  bool HasPassedFor(const pb::StripeRecord& record) const {
    return record.stripe().id() < end_ &&
           absl::Seconds(std::abs(now_ - record.changed_seconds())) >= grace_;
  }

 private:
  const uint64_t end_;
  const int64_t now_ = SecondsNow();
  absl::Duration grace_;
};

struct Threshold {
  int percent = kNeverCompact;  // Stripes with at least this much waste are compacted.
  uint64_t saving = 0;
};

// Chooses the highest threshold that frees enough, since the most wasteful stripes are the cheapest
// to compact.
absl::StatusOr<Threshold> ChooseThreshold(Job& job, const WasteEstimator& estimator,
                                          const GracePeriod& grace_period) {
  std::array<uint64_t, kNeverCompact> waste_by_percent{};
  uint64_t needed = 0;
  uint64_t waste = 0;
  uint64_t waiting = 0;
  RETURN_IF_ERROR(job.Survey([&](const pb::StripeRecord& record) {
    if (record.stripe().has_backup()) return;
    needed += estimator.Needed(record);
    if (!grace_period.HasPassedFor(record)) {
      if (estimator.Percent(record) >= 100 * kStartWaste) waiting += estimator.Waste(record);
    } else if (record.live_bytes() > 0) {
      waste += estimator.Waste(record);
      waste_by_percent.at(estimator.Percent(record)) += estimator.Waste(record);
    }
  }));
  job.progress().set_waiting_bytes(waiting);
  const auto exceeds = [&](double share) {
    return static_cast<double>(waste) > share * static_cast<double>(needed);
  };
  const bool automatic = job.order().automatic();
  Threshold threshold;
  if (automatic && !exceeds(kStartWaste)) return threshold;
  const double stays = automatic ? kTargetWaste : kOrderedTargetWaste;
  while (threshold.percent > kMinCompactedPercent && exceeds(job.order().now() ? 0 : stays)) {
    threshold.saving += waste_by_percent.at(--threshold.percent);
    waste -= waste_by_percent.at(threshold.percent);
  }
  return threshold;
}

absl::Status ReleaseAll(Job& job, const RelocationContext& context, TreeCopyLock& tree_copy_lock) {
  if (job.order().now())
    RETURN_IF_ERROR(context.sweeper.AbandonUploads(job.metadata(), absl::Seconds(3)));
  RETURN_IF_ERROR(DeleteNeedlessOrphans(job.metadata(), job.order().now()));
  for (bool found = true; found;) {
    ASSIGN_OR_RETURN(const bool deleted, DeleteDetachedTreeStep(job.metadata(), tree_copy_lock));
    ASSIGN_OR_RETURN(found, deleted ? true : ReapOnce(job.metadata()));
    // The blocks of a purged snapshot cannot be deleted while another snapshot is being taken.
    const bool waits = !found && job.order().purge() != 0 && tree_copy_lock.keeps_blocks();
    found = found || waits;
    RETURN_IF_ERROR(job.Yield(waits ? Deadline::kPollInterval : absl::ZeroDuration()));
  }
  return absl::OkStatus();
}

// Adds up the dead bytes in the frames of stripes that are worth compacting. On an encrypted
// volume, whatever of that is left after a collection is waiting for a key holder.
absl::Status MeasureKeyWaiting(Job& job, const RelocationContext& context,
                               const WasteEstimator& estimator) {
  if (!job.metadata().volume().encrypted()) return absl::OkStatus();
  const std::unique_ptr<Reader> reader = job.metadata().Snapshot();
  const RepackRules rules;
  const PieceOptions options{
      .rules = rules, .is_live = [](const ChunkInStripe& chunk) { return chunk.uses.any(); }};
  double bytes = 0;
  uint64_t seen = 0;
  const auto measure = [&](const pb::StripeRecord& record) -> absl::StatusOr<bool> {
    constexpr uint64_t kStripesInTurn = 1024;
    if (record.stripe().has_backup() || estimator.Percent(record) < 100 * kStartWaste) return true;
    ASSIGN_OR_RETURN(auto chunks, ChunksOf(*reader, StripeId{record.stripe().id()}));
    for (const Piece& piece : SplitIntoPieces(std::move(chunks), options))
      bytes += piece.dead_bytes * estimator.Overhead(record.stripe());
    if (++seen % kStripesInTurn == 0) RETURN_IF_ERROR(job.Yield());
    return true;
  };
  if (!context.HasKeyHolderFor(job)) RETURN_IF_ERROR(ForEachStripe(*reader, StripeId{}, measure));
  job.progress().set_key_waiting_bytes(static_cast<uint64_t>(bytes));
  if (!job.order().dry_run()) context.key_holders.set_waiting_bytes(static_cast<uint64_t>(bytes));
  return absl::OkStatus();
}

absl::Status ShortenBackup(Job& job, const RelocationContext& context) {
  RETURN_IF_ERROR(context.backup_writer.AwaitLatest(job.dispatcher().poll()));
  if (!IsCheckpointDue(job.metadata().counters(), 1.25)) return absl::OkStatus();
  return context.backup_writer.AwaitNewCheckpoint(job.dispatcher().poll());
}

}  // namespace

absl::Status Collect(Job& job, const RelocationContext& context, TreeCopyLock& tree_copy_lock) {
  if (job.metadata().counters().salvaged()) {
    if (job.order().automatic()) return absl::OkStatus();
    return absl::FailedPreconditionError(
        "the volume was salvaged, and deletes nothing yet; check its files, and then run 'evenfs "
        "fsck --confirm-salvage'");
  }
  const bool thorough = !job.order().automatic() && !job.order().dry_run();
  if (thorough) RETURN_IF_ERROR(ReleaseAll(job, context, tree_copy_lock));
  absl::Status erased = ErasePurged(job, context);
  if (job.order().purge() != 0 || absl::IsCancelled(erased)) return erased;
  job.Note(Message(Annotate(erased, "cannot erase what was purged")));
  ASSIGN_OR_RETURN(const NodeMap nodes_at_start, job.CurrentNodes());
  const WasteEstimator estimator(nodes_at_start);
  const GracePeriod grace_period(job, context.planner, nodes_at_start);
  ASSIGN_OR_RETURN(const Threshold threshold, ChooseThreshold(job, estimator, grace_period));
  const auto rank = [&](const pb::StripeRecord& record,
                        const NodeMap& nodes) -> std::optional<int> {
    if (record.stripe().has_backup() || !grace_period.HasPassedFor(record)) return std::nullopt;
    if (record.live_bytes() == 0) return 0;
    if (estimator.Percent(record) < threshold.percent || nodes.SpareNodes(record) < 0)
      return std::nullopt;
    return 1;
  };
  const auto choose_action = [](const pb::StripeRecord& record, NodeMap&) {
    using enum StripeAction::Rewrite;
    return StripeAction{.rewrite = record.live_bytes() > 0 ? kOnlyToSave : kNo};
  };
  RETURN_IF_ERROR(
      Relocate(job, context, {rank, choose_action, /*frees_space=*/true, {.uses_key = true}}));
  RETURN_IF_ERROR(MeasureKeyWaiting(job, context, estimator));
  if (job.order().dry_run()) {
    job.progress().set_freed_bytes(
        job.progress().freed_bytes() +
        SaturatingMinus(threshold.saving, job.progress().key_waiting_bytes()));
  }
  if (!thorough) return absl::OkStatus();
  absl::Status repacked = RepackForConfined(job, context);
  if (absl::IsCancelled(repacked)) return repacked;
  job.Note(Message(Annotate(repacked, "cannot repack for confined mounts")));
  RETURN_IF_ERROR(Annotate(ShortenBackup(job, context),
                           "nothing can be deleted until the metadata backup is written"));
  return context.sweeper.SweepAll(job);
}

}  // namespace evenfs::server
