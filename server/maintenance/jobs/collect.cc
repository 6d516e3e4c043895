#include <array>

#include "common/base/clock.h"
#include "server/sessions/commit/reaper.h"
#include "server/jobs/jobs.h"
#include "server/nodes/space.h"
#include "server/maintenance/relocate/rewriter.h"
#include "server/chunks/waste.h"
#include "server/snapshots/demolition.h"
#include "server/upkeep/sweep.h"

namespace evenfs::server {
namespace {

// Of what the live data would take in full stripes. By itself, compaction begins at the first and
// stops at the second, so that it is not always rewriting a little.
constexpr double kWasteThatStarts = 0.08;
constexpr double kWasteThatStays = 0.05;
constexpr double kWasteThatStaysOnOrder = 0.02;
constexpr int kNeverCompact = 101;

// Which stripes a collection may take.
class Ripeness {
 public:
  Ripeness(Job& job, const NodeMap& nodes) : end_(job.core().planner.NextSerial()) {
    absl::Duration grace = job.options().gc_delay;
    if (grace == absl::InfiniteDuration()) grace = UpkeepOptions().gc_delay;
    if (!job.order().now() && !IsAnyPoolLow(nodes.all())) grace_ = grace;
  }

  // A date far in the future was noted by a clock that was ahead.
  bool IsRipe(const pb::StripeRecord& record) const {
    return record.stripe().id() < end_ &&
           absl::Seconds(std::abs(now_ - record.changed_seconds())) >= grace_;
  }

 private:
  const uint64_t end_;
  const int64_t now_ = SecondsNow();
  absl::Duration grace_;
};

struct Threshold {
  int percent = kNeverCompact;  // Stripes with this much waste are compacted.
  uint64_t saving = 0;
};

// The most wasteful stripes are the cheapest to compact.
absl::StatusOr<Threshold> ChooseThreshold(Job& job, const WasteGauge& gauge,
                                          const Ripeness& ripeness) {
  std::array<uint64_t, kNeverCompact> waste_by_percent{};
  uint64_t needed = 0;
  uint64_t waste = 0;
  uint64_t waiting = 0;
  RETURN_IF_ERROR(job.Survey([&](const pb::StripeRecord& record) {
    if (record.stripe().has_copy()) return;
    needed += gauge.Needed(record);
    if (!ripeness.IsRipe(record)) {
      if (gauge.Percent(record) >= 100 * kWasteThatStarts) waiting += gauge.Waste(record);
    } else if (record.live_bytes() > 0) {
      waste += gauge.Waste(record);
      waste_by_percent.at(gauge.Percent(record)) += gauge.Waste(record);
    }
  }));
  job.progress().set_waiting_bytes(waiting);
  const auto exceeds = [&](double share) {
    return static_cast<double>(waste) > share * static_cast<double>(needed);
  };
  const bool automatic = job.order().automatic();
  Threshold threshold;
  if (automatic && !exceeds(kWasteThatStarts)) return threshold;
  const double stays = automatic ? kWasteThatStays : kWasteThatStaysOnOrder;
  while (threshold.percent > kLeastCompactedPercent && exceeds(job.order().now() ? 0 : stays)) {
    threshold.saving += waste_by_percent.at(--threshold.percent);
    waste -= waste_by_percent.at(threshold.percent);
  }
  return threshold;
}

absl::Status ReleaseAll(Job& job) {
  if (job.order().now()) RETURN_IF_ERROR(AbandonUploads(job.core(), absl::Seconds(3)));
  for (bool found = true; found;) {
    ASSIGN_OR_RETURN(const bool demolished, DemolishOnce(job.core()));
    ASSIGN_OR_RETURN(found, demolished ? true : ReapOnce(job.core().metadata));
    RETURN_IF_ERROR(job.Yield());
  }
  return absl::OkStatus();
}

absl::Status ShortenCopy(Job& job) {
  Core& core = job.core();
  RETURN_IF_ERROR(core.copier.AwaitLatest(job.dispatcher().poll()));
  if (!IsCheckpointDue(core.metadata.ledger(), 1.25)) return absl::OkStatus();
  return core.copier.Renew(job.dispatcher().poll());
}

}  // namespace

absl::Status Collect(Job& job) {
  if (job.core().metadata.ledger().salvaged()) {
    if (job.order().automatic()) return absl::OkStatus();
    return absl::FailedPreconditionError(
        "the volume was salvaged, and deletes nothing yet; check its files, and then run 'evenfs "
        "fsck --confirm-salvage'");
  }
  const bool thorough = !job.order().automatic() && !job.order().dry_run();
  if (thorough) RETURN_IF_ERROR(ReleaseAll(job));
  ASSIGN_OR_RETURN(const NodeMap nodes_at_start, job.Look());
  const WasteGauge gauge(nodes_at_start);
  const Ripeness ripeness(job, nodes_at_start);
  ASSIGN_OR_RETURN(const Threshold threshold, ChooseThreshold(job, gauge, ripeness));
  const auto rank = [&](const pb::StripeRecord& record,
                        const NodeMap& nodes) -> std::optional<int> {
    if (record.stripe().has_copy() || !ripeness.IsRipe(record)) return std::nullopt;
    if (record.live_bytes() == 0) return 0;
    if (gauge.Percent(record) < threshold.percent || nodes.SpareNodes(record) < 0)
      return std::nullopt;
    return 1;
  };
  const auto prescribe = [](const pb::StripeRecord& record, NodeMap&) {
    using enum Prescription::Rewrite;
    return Prescription{.rewrite = record.live_bytes() > 0 ? kOnlyToSave : kNo};
  };
  RETURN_IF_ERROR(Relocate(job, {rank, prescribe, /*frees_room=*/true}));
  if (job.order().dry_run())
    job.progress().set_freed_bytes(job.progress().freed_bytes() + threshold.saving);
  if (!thorough) return absl::OkStatus();
  RETURN_IF_ERROR(
      Annotate(ShortenCopy(job), "nothing can be deleted until the metadata copy is written"));
  return SweepAll(job);
}

}  // namespace evenfs::server
