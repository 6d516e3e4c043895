#include "server/maintenance/schedule/job_triggers.h"

#include <algorithm>

#include "common/base/clock.h"
#include "server/nodes/space.h"

namespace evenfs::server {
namespace {

// Nodes mostly come and go together.
constexpr absl::Duration kSettlingTime = absl::Seconds(1);
constexpr absl::Duration kLongestUnsettled = absl::Minutes(1);
constexpr absl::Duration kRetryAfterFailure = absl::Seconds(10);

pb::JobOrder Automatic(pb::JobKind kind, bool deep = false, const std::string& node = "") {
  pb::JobOrder order;
  order.set_ticket(RandomNumber());
  order.set_kind(kind);
  order.set_automatic(true);
  order.set_deep(deep);
  order.set_node(node);
  return order;
}

}  // namespace

uint64_t Predicament(const NodeMap& nodes, const pb::Ledger& ledger, const UpkeepOptions& options) {
  const auto is_overdue = [&](const pb::NodeStatus& node) {
    return IsGivenUp(node, options.repair_delay);
  };
  return absl::HashOf(nodes.signature(), ledger.damage_found(),
                      std::ranges::count_if(nodes.all(), is_overdue));
}

Timetable::Run& Timetable::RunOf(const pb::JobOrder& order) {
  return runs_[{order.kind(), order.deep() && order.kind() == pb::JOB_KIND_SWEEP, order.node()}];
}

uint64_t Timetable::SignsOfDamage() const {
  return absl::HashOf(core_.metadata.ledger().damage_found(), disk_recoveries_,
                      core_.metadata.DescribeStore().damage().empty());
}

// Where a reader has met damage, or a disk has failed for a while, there is likely more. A date far
// in the future was noted by a clock that was ahead, and must not put the next scrub off.
bool Timetable::IsScrubDue(const pb::Ledger& ledger) const {
  const absl::Time last = absl::FromUnixSeconds(
      ledger.scrubbed_seconds() != 0 ? ledger.scrubbed_seconds() : ledger.made_seconds());
  return absl::AbsDuration(WallNow() - last) >= options_.scrub_interval ||
         (SignsOfDamage() != damage_scrubbed_for_ &&
          MonotonicNow() - last_damaged_scrub_ >= absl::Hours(24));
}

// Work that reads all the stripes takes a bounded share of the time, however many there are.
std::vector<Timetable::Rule> Timetable::Rules(const NodeMap& nodes, const pb::Ledger& ledger) {
  const auto spaced = [&](const pb::JobOrder& order, absl::Duration least, absl::Duration most) {
    return std::clamp(50 * RunOf(order).took, least, most);
  };
  const absl::Duration second = absl::Seconds(1);
  std::vector<Rule> rules;
  if (options_.repair_delay < absl::InfiniteDuration()) {
    const pb::JobOrder repair = Automatic(pb::JOB_KIND_REPAIR);
    const uint64_t cause = Predicament(nodes, ledger, options_);
    rules.push_back(
        {repair, cause,
         cause != RunOf(repair).cause ? second : spaced(repair, 10 * second, absl::Minutes(10)),
         spaced(repair, absl::Minutes(1), absl::Hours(1))});
  }
  const pb::JobOrder inventory = Automatic(pb::JOB_KIND_SWEEP, /*deep=*/true);
  // It reads every disk, and so lets those of an idle volume sleep.
  const absl::Duration day = absl::Hours(24);
  rules.push_back(
      {inventory, nodes.signature(), second,
       ledger.last_commit() == commit_at_inventory_ ? day : spaced(inventory, 30 * second, day)});
  if (!core_.litter.List().empty() || !core_.suspects.empty() || !core_.pins.empty()) {
    rules.push_back({Automatic(pb::JOB_KIND_SWEEP), 0, 2 * second, 2 * second});
  }
  if (!core_.heat.empty() || core_.hot_copies.Status().copies() > 0) {
    const pb::JobOrder spread = Automatic(pb::JOB_KIND_SPREAD);
    const absl::Duration pause = std::clamp(options_.hot_window / 100, second, 10 * second);
    rules.push_back({spread, 0, pause, pause});
  }
  if (options_.gc_delay < absl::InfiniteDuration()) {
    const pb::JobOrder gc = Automatic(pb::JOB_KIND_GC);
    const bool low = IsAnyPoolLow(nodes.all());
    const absl::Duration period = std::clamp(options_.gc_delay / 2, second, absl::Minutes(1));
    rules.push_back(
        {gc, absl::HashOf(ledger.compressed_bytes(), ledger.data_shard_bytes(), low),
         low ? spaced(gc, second, absl::Minutes(1)) : spaced(gc, period, absl::Hours(1)),
         absl::Hours(1)});
  }
  if (options_.scrub_interval < absl::InfiniteDuration() && IsScrubDue(ledger)) {
    rules.push_back({Automatic(pb::JOB_KIND_SCRUB), 0, second, second});
  }
  for (const pb::NodeStatus& node : nodes.all()) {
    if (node.record().state() != pb::NODE_STATE_DRAINING) continue;
    rules.push_back({Automatic(pb::JOB_KIND_DRAIN, false, node.record().description().name()),
                     nodes.signature(), second, absl::Minutes(1)});
  }
  return rules;
}

std::vector<pb::JobOrder> Timetable::Due(const NodeMap& nodes, const IsRunning& is_running) {
  const absl::Time now = MonotonicNow();
  if (std::exchange(signature_, nodes.signature()) != nodes.signature()) signature_changed_ = now;
  const bool settled = now - signature_changed_ >= kSettlingTime;
  if (settled) last_settled_ = now;
  if (!settled && now - last_settled_ < kLongestUnsettled) return {};
  disk_recoveries_ = 0;
  for (const pb::NodeStatus& node : nodes.all()) disk_recoveries_ += node.disk_recoveries();
  std::vector<pb::JobOrder> due;
  for (const Rule& rule : Rules(nodes, core_.metadata.ledger())) {
    Run& last = RunOf(rule.order);
    const bool wanted = rule.cause != last.cause || last.left_work || !last.outcome.ok();
    absl::Duration pause = wanted ? rule.soonest : rule.latest;
    if (!last.outcome.ok() && rule.cause == last.cause) pause = std::max(pause, kRetryAfterFailure);
    const bool doubled = !due.empty() && due.back().kind() == pb::JOB_KIND_SWEEP &&
                         rule.order.kind() == pb::JOB_KIND_SWEEP;
    if (now - last.ended < pause || doubled || is_running(rule.order)) continue;
    last.cause = rule.cause;
    if (rule.order.deep()) commit_at_inventory_ = core_.metadata.ledger().last_commit();
    due.push_back(rule.order);
  }
  return due;
}

bool Timetable::NoteEnd(const pb::JobProgress& progress, const absl::Status& outcome) {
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
