#include "tools/report/status/states.h"

#include <fmt/format.h>

#include "client/journal/set_aside.h"
#include "common/text/dates.h"
#include "common/text/quantities.h"
#include "server/maintenance/health/problems.h"

namespace evenfs::tools {

std::vector<std::string> WarningsOf(const pb::GetStatusResponse& status) {
  std::vector<std::string> warnings;
  if (!status.health().warning().empty()) warnings.push_back(status.health().warning());
  if (status.metadata_disk_full()) {
    warnings.emplace_back("the metadata disk is full, so nothing can be added; make room on it");
  } else if (status.health().space_low()) {
    warnings.emplace_back("space is low; delete old backups, or add a node");
  }
  for (const pb::Problem& problem : status.failover_warnings())
    warnings.push_back(problem.summary() + "; " + problem.remedy());
  for (const pb::NodeStatus& node : status.nodes()) {
    if (node.up() && !node.unreachable_reason().empty() && !node.unreachable_for_all_mounts())
      warnings.push_back(fmt::format("a mount cannot use {} ({}): {}",
                                     node.record().description().name(),
                                     server::DriveOf(node.record()), node.unreachable_reason()));
  }
  for (const pb::MountStatus& mount : status.mounts()) {
    for (const pb::SetAsideNote& note : mount.backlog().set_aside()) {
      warnings.push_back(
          fmt::format("on {}:{}, {}", mount.place().host(), mount.place().mount_point(),
                      client::DescribeSetAside(note, mount.place().state_directory())));
    }
  }
  for (const std::string& directory : status.unsettled())
    warnings.push_back("a change of the pool or quota of " + directory +
                       " has not finished; if it was cut short, repeat it");
  for (const pb::Schedule& schedule : status.schedules()) {
    if (!schedule.problem().empty())
      warnings.push_back(fmt::format("the schedule {} takes no snapshots: {}", schedule.name(),
                                     schedule.problem()));
  }
  for (const pb::BackupStatus& backup : status.backups()) {
    if (!backup.overdue()) continue;
    warnings.push_back(
        fmt::format("the backup of {} is overdue: one is expected every {}, and {}", backup.path(),
                    HumanDuration(absl::Seconds(backup.expect_seconds())),
                    backup.has_last() ? "the last was at " + FormatDate(backup.last().seconds())
                                      : "there has been none"));
  }
  for (const pb::Allowance& allowance : status.low_allowances()) {
    warnings.push_back(fmt::format(
        "{} has {} of the {} snapshots that it may have; prune them, or set a policy that does",
        allowance.client().empty() ? "the volume" : "the token " + allowance.client(),
        allowance.used(), allowance.limit()));
  }
  return warnings;
}

std::string HealthSentence(const pb::Health& health) {
  return fmt::format("The volume is {}: {}.", health.state(), health.summary());
}

}  // namespace evenfs::tools
