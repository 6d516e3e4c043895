#include "server/maintenance/schedule/job_triggers.h"

#include <algorithm>

#include "common/base/clock.h"
#include "server/maintenance/repair_state.h"
#include "server/nodes/space.h"

namespace evenfs::server {
namespace {

// Jobs start only once the set of nodes has been stable for this long, since nodes tend to come and
// go together.
constexpr absl::Duration kSettlingTime = absl::Seconds(1);
constexpr absl::Duration kMaxUnsettled = absl::Minutes(1);
constexpr absl::Duration kRetryAfterFailure = absl::Seconds(10);

pb::JobOrder Automatic(pb::JobKind kind, bool deep = false, const std::string& node = "") {
  pb::JobOrder order;
  order.set_request_id(RandomNumber());
  order.set_kind(kind);
  order.set_automatic(true);
  order.set_deep(deep);
  order.set_node(node);
  return order;
}

}  // namespace

JobTriggers::Run& JobTriggers::RunOf(const pb::JobOrder& order) {
  return runs_[{order.kind(), order.deep() && order.kind() == pb::JOB_KIND_SWEEP, order.node()}];
}

uint64_t JobTriggers::SignsOfDamage() const {
  return absl::HashOf(metadata_.counters().damage_found(), disk_recoveries_,
                      metadata_.DescribeStore().damage().empty());
}

// A scrub is due after its interval. It is also due after damage was found or a disk has failed for
// a while, since there is likely more damage. A last scrub dated far in the future came from a
// clock that was ahead, and must not postpone the next.
bool JobTriggers::IsScrubDue(const pb::VolumeCounters& counters) const {
  const absl::Time last = absl::FromUnixSeconds(
      counters.scrubbed_seconds() != 0 ? counters.scrubbed_seconds() : counters.made_seconds());
  return absl::AbsDuration(WallNow() - last) >= options_.scrub_interval ||
         (SignsOfDamage() != damage_scrubbed_for_ &&
          MonotonicNow() - last_damaged_scrub_ >= absl::Hours(24));
}

// Jobs that read all stripes are spaced by a multiple of their last duration, so that they take a
// bounded share of the time however large the volume is.
std::vector<JobTriggers::Trigger> JobTriggers::Triggers(const NodeMap& nodes,
                                                        const pb::VolumeCounters& counters) {
  const auto spaced = [&](const pb::JobOrder& order, absl::Duration minimum, absl::Duration limit) {
    return std::clamp(50 * RunOf(order).took, minimum, limit);
  };
  const absl::Duration second = absl::Seconds(1);
  std::vector<Trigger> triggers;
  if (options_.repair_delay < absl::InfiniteDuration()) {
    const pb::JobOrder repair = Automatic(pb::JOB_KIND_REPAIR);
    const uint64_t cause = RepairStateHash(nodes, counters, options_);
    triggers.push_back(
        {repair, cause,
         cause != RunOf(repair).cause ? second : spaced(repair, 10 * second, absl::Minutes(10)),
         spaced(repair, absl::Minutes(1), absl::Hours(1))});
  }
  uint64_t recode_marks = 0;
  for (const pb::NodeStatus& node : nodes.all()) {
    if (!IsRetired(node.record())) recode_marks += node.pool().recode_marks();
  }
  if (recode_marks > 0) {
    const pb::JobOrder recode = Automatic(pb::JOB_KIND_RECODE);
    const uint64_t cause = absl::HashOf(nodes.signature(), recode_marks);
    const absl::Duration pause =
        cause != RunOf(recode).cause ? second : spaced(recode, 10 * second, absl::Minutes(10));
    triggers.push_back({recode, cause, pause, second});
  }
  const pb::JobOrder full_sweep = Automatic(pb::JOB_KIND_SWEEP, /*deep=*/true);
  // A full sweep reads every disk. On an idle volume it runs only daily, so that the disks can
  // sleep.
  const absl::Duration day = absl::Hours(24);
  triggers.push_back({full_sweep, nodes.signature(), second,
                      counters.last_commit() == commit_at_full_sweep_
                          ? day
                          : spaced(full_sweep, 30 * second, day)});
  if (jobs_.HasSweepWork()) {
    triggers.push_back({Automatic(pb::JOB_KIND_SWEEP), 0, 2 * second, 2 * second});
  }
  if (jobs_.HasHotReplicaWork()) {
    const pb::JobOrder spread = Automatic(pb::JOB_KIND_SPREAD);
    const absl::Duration pause = std::clamp(options_.hot_window / 100, second, 10 * second);
    triggers.push_back({spread, 0, pause, pause});
  }
  const bool has_key = jobs_.HasKeyHolder();
  // Without a key holder the job only counts again, since the files may have been deleted.
  if (counters.confined_marked_commit() != counters.confined_checked_commit() ||
      counters.withheld_chunks() > 0) {
    const pb::JobOrder repack = Automatic(pb::JOB_KIND_REPACK);
    triggers.push_back({repack, absl::HashOf(counters.confined_marked_commit(), has_key),
                        std::clamp(2 * RunOf(repack).took, second, 30 * second),
                        spaced(repack, (has_key ? 10 : 60) * second, absl::Hours(1))});
  }
  if (options_.gc_delay < absl::InfiniteDuration()) {
    const pb::JobOrder gc = Automatic(pb::JOB_KIND_GC);
    const bool low = IsAnyPoolLow(nodes.all());
    const absl::Duration period = std::clamp(options_.gc_delay / 2, second, absl::Minutes(1));
    triggers.push_back(
        {gc, absl::HashOf(counters.compressed_bytes(), counters.data_shard_bytes(), low, has_key),
         low ? spaced(gc, second, absl::Minutes(1)) : spaced(gc, period, absl::Hours(1)),
         absl::Hours(1)});
  }
  if (options_.scrub_interval < absl::InfiniteDuration() && IsScrubDue(counters)) {
    triggers.push_back({Automatic(pb::JOB_KIND_SCRUB), 0, second, second});
  }
  for (const pb::NodeStatus& node : nodes.all()) {
    if (node.record().state() != pb::NODE_STATE_DRAINING) continue;
    triggers.push_back({Automatic(pb::JOB_KIND_DRAIN, false, node.record().description().name()),
                        nodes.signature(), second, absl::Minutes(1)});
  }
  return triggers;
}

std::vector<pb::JobOrder> JobTriggers::Due(const NodeMap& nodes, const IsRunning& is_running) {
  const absl::Time now = MonotonicNow();
  if (std::exchange(signature_, nodes.signature()) != nodes.signature()) signature_changed_ = now;
  const bool settled = now - signature_changed_ >= kSettlingTime;
  if (settled) last_settled_ = now;
  if (!settled && now - last_settled_ < kMaxUnsettled) return {};
  disk_recoveries_ = 0;
  for (const pb::NodeStatus& node : nodes.all()) disk_recoveries_ += node.disk_recoveries();
  std::vector<pb::JobOrder> due;
  for (const Trigger& trigger : Triggers(nodes, metadata_.counters())) {
    Run& last = RunOf(trigger.order);
    const bool wanted = trigger.cause != last.cause || last.left_work || !last.outcome.ok();
    absl::Duration pause = wanted ? trigger.soonest : trigger.latest;
    if (!last.outcome.ok() && trigger.cause == last.cause)
      pause = std::max(pause, kRetryAfterFailure);
    const bool doubled = !due.empty() && due.back().kind() == pb::JOB_KIND_SWEEP &&
                         trigger.order.kind() == pb::JOB_KIND_SWEEP;
    if (now - last.ended < pause || doubled || is_running(trigger.order)) continue;
    last.cause = trigger.cause;
    if (trigger.order.deep()) commit_at_full_sweep_ = metadata_.counters().last_commit();
    due.push_back(trigger.order);
  }
  return due;
}

bool JobTriggers::NoteEnd(const pb::JobProgress& progress, const absl::Status& outcome) {
  const pb::JobOrder& order = progress.order();
  if (order.kind() == pb::JOB_KIND_SCRUB && outcome.ok()) {
    const uint64_t damage = SignsOfDamage();
    if (std::exchange(damage_scrubbed_for_, damage) != damage) last_damaged_scrub_ = MonotonicNow();
  }
  if (!order.automatic()) return true;
  Run& run = RunOf(order);
  run.ended = MonotonicNow();
  run.took = absl::Milliseconds(progress.elapsed_ms());
  run.left_work = progress.stripes_left() + progress.waiting_bytes() > 0;
  return std::exchange(run.outcome, outcome) != outcome || outcome.ok();
}

}  // namespace evenfs::server
