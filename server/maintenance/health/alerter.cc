#include "server/maintenance/health/alerter.h"

#include <spdlog/spdlog.h>

#include <ranges>

#include "absl/hash/hash.h"
#include "common/base/clock.h"
#include "common/base/thread_pool.h"
#include "common/process/shell.h"
#include "common/text/quantities.h"
#include "common/text/text.h"
#include "server/maintenance/health/health_state.h"
#include "server/maintenance/health/overdue.h"
#include "server/maintenance/health/problems.h"
#include "server/nodes/space.h"

namespace evenfs::server {
namespace {

constexpr absl::Duration kWatchInterval = absl::Milliseconds(500);
constexpr absl::Duration kMaxWatchInterval = absl::Seconds(5);
// How long a change must last to raise an alert, so that restarting a node raises none.
constexpr absl::Duration kAlertDelay = absl::Seconds(3);
constexpr absl::Duration kCommandTimeout = absl::Minutes(1);
constexpr absl::Duration kAlertRetry = absl::Minutes(1);

// The aspects of the status whose change raises an alert.
struct Condition {
  static Condition Of(const pb::GetStatusResponse& status) {
    const pb::Health& health = status.health();
    if (StateOf(health) == HealthState::kHealthy)
      return {.space_low = health.space_low(),
              .overdue = OverduePaths(status),
              .overdue_copies = OverdueCopies(status)};
    // A new cause raises an alert even if the health state stays the same.
    size_t causes = absl::HashOf(
        status.store().fault().kind(), status.store().damage().empty(), status.metadata_disk_full(),
        status.backup_lag_seconds() > kMaxBackupLagSeconds,
        status.redundancy().unreadable_backup_parts() > 0,
        status.redundancy().crowded_stripes() > 0, status.failover_problems_size());
    for (const pb::NodeStatus& node : status.nodes()) {
      if (IsUnexpectedlyDown(node) || node.report().disk_full() ||
          node.unreachable_for_all_mounts())
        causes = absl::HashOf(causes, node.record().id(), node.up(), node.fault().kind());
    }
    return {StateOf(health),
            std::max(status.redundancy().spare_nodes(), 0),
            causes,
            health.space_low(),
            OverduePaths(status),
            OverdueCopies(status)};
  }
  bool operator==(const Condition&) const = default;

  HealthState state = HealthState::kHealthy;
  int spare_nodes = 0;
  size_t causes = 0;
  bool space_low = false;
  std::vector<std::string> overdue;
  std::vector<std::string> overdue_copies;
};

// The summary goes into the environment, whose size is limited.
std::string ListOverdue(std::string_view what, const std::vector<std::string>& paths) {
  constexpr size_t kMaxNamed = 10;
  constexpr size_t kMaxNameBytes = 256;
  std::string text;
  for (const std::string& path : paths | std::views::take(kMaxNamed))
    text += fmt::format("; {} {} is overdue", what, Printable(path.substr(0, kMaxNameBytes)));
  if (paths.size() > kMaxNamed) text += fmt::format(", as are {} more", paths.size() - kMaxNamed);
  return text;
}

}  // namespace

struct Alerter::Survey {
  pb::GetStatusResponse status;
  absl::Status outcome;
  absl::Notification ended;
};

absl::Status Alerter::Look(pb::GetStatusResponse& status) {
  if (survey_ == nullptr) {
    survey_ = std::make_shared<Survey>();
    surveyor_.Submit([this, survey = survey_] {
      survey->outcome = monitor_.Describe({}, nullptr, survey->status);
      survey->ended.Notify();
    });
  }
  while (!survey_->ended.WaitForNotificationWithTimeout(kWatchInterval)) {
    if (monitor_.IsStoreHung()) return monitor_.Describe({}, nullptr, status);
  }
  status = std::move(survey_->status);
  return std::exchange(survey_, nullptr)->outcome;
}

void Alerter::Watch() {
  NameThread("alerter");
  Condition last_alerted;
  uint64_t damage_alerted = 0;
  std::optional<absl::Time> differs_since;
  absl::Status last_failure;
  for (absl::Duration pause = kWatchInterval; !stop_.WaitForNotificationWithTimeout(pause);) {
    const absl::Time start = MonotonicNow();
    pb::GetStatusResponse status;
    absl::Status outcome = Look(status);
    pause = std::clamp(50 * (MonotonicNow() - start), kWatchInterval, kMaxWatchInterval);
    if (outcome.ok() && Condition::Of(status) == last_alerted) {
      differs_since.reset();
    } else if (outcome.ok() && !differs_since) {
      differs_since = start;
    }
    // Damage raises an alert at once. Repair may fix it within seconds, but it still points to a
    // failing disk.
    const bool new_damage = status.redundancy().damaged_shards() > 0 &&
                            status.counters().damage_found() != damage_alerted;
    if (outcome.ok() && differs_since && (new_damage || start - *differs_since >= kAlertDelay)) {
      outcome = Raise(status);
      if (outcome.ok()) {
        last_alerted = Condition::Of(status);
        damage_alerted = status.counters().damage_found();
        differs_since.reset();
      } else {
        // Unavailable means that a shortage kept the command from starting, so retry soon.
        pause = absl::IsUnavailable(outcome) ? kAlertDelay : kAlertRetry;
      }
    }
    if (std::exchange(last_failure, outcome) != outcome)
      LogIfError(outcome, "cannot raise an alert, and will try again");
  }
}

absl::Status Alerter::Raise(const pb::GetStatusResponse& status) {
  const pb::Health& health = status.health();
  std::string summary = Printable(health.summary());
  if (health.space_low() && !status.metadata_disk_full()) {
    summary +=
        fmt::format("; space is low, with {} left", FormatSize(status.space().available_bytes()));
  }
  const std::vector<std::string> overdue = OverduePaths(status);
  const std::vector<std::string> copies = OverdueCopies(status);
  summary += ListOverdue("the backup of", overdue) + ListOverdue("the copy in", copies);
  spdlog::warn("the volume is {}: {}", health.state(), summary);
  if (command_.empty()) return absl::OkStatus();
  std::string text = fmt::format("The evenfs volume {} is {}: {}.\n", status.volume().id(),
                                 health.state(), summary);
  if (!health.remedy().empty()) text += fmt::format("What to do: {}.\n", health.remedy());
  const std::vector<std::string> variables = {
      "EVENFS_VOLUME=" + status.volume().id(),
      "EVENFS_HEALTH=" + health.state(),
      "EVENFS_SUMMARY=" + summary,
      fmt::format("EVENFS_NODES_TO_SPARE={}", std::max(status.redundancy().spare_nodes(), 0)),
      fmt::format("EVENFS_SPACE_LOW={:d}", health.space_low()),
      fmt::format("EVENFS_OVERDUE_BACKUPS={}", overdue.size()),
      fmt::format("EVENFS_OVERDUE_COPIES={}", copies.size())};
  return Annotate(RunShell(command_, variables, text,
                           Deadline(kCommandTimeout, [this] { return stop_.HasBeenNotified(); })),
                  "--on-alert");
}

}  // namespace evenfs::server
