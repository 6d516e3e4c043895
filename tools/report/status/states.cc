#include "tools/report/status/states.h"

#include <fmt/format.h>

#include "client/journal/set_aside.h"
#include "common/base/units.h"
#include "common/text/dates.h"
#include "common/text/quantities.h"
#include "server/maintenance/health/problems.h"

namespace evenfs::tools {

namespace {

void AddKeyWarnings(const pb::GetStatusResponse& status, std::vector<std::string>& warnings) {
  const char* remedy = status.key_holders() == 0 ? "run 'evenfs gc --key-file FILE'"
                                                 : "if this lasts, 'evenfs gc' says why";
  if (status.key_waiting_bytes() > 0) {
    warnings.push_back(fmt::format("{} of deleted data can be freed only with the key; {}",
                                   FormatSize(status.key_waiting_bytes()), remedy));
  }
  if (const uint64_t chunks = status.counters().withheld_chunks(); chunks > 0) {
    warnings.push_back(fmt::format("confined mounts cannot read {} in their directories yet; {}",
                                   CountOf(chunks, "chunk"), remedy));
  }
}

}  // namespace

// What a delta's chunk would take alone is not known, so this assumes that it compresses as well as
// the chunks that are stored whole.
uint64_t DeltaSavings(const pb::VolumeCounters& counters) {
  const auto whole_stored = static_cast<double>(
      SaturatingMinus(counters.compressed_bytes(), counters.delta_stored_bytes()));
  const auto whole = static_cast<double>(SaturatingMinus(
      counters.deduplicated_bytes() + counters.kept_base_bytes(), counters.delta_chunk_bytes()));
  if (whole == 0) return 0;
  return SaturatingMinus(static_cast<uint64_t>(static_cast<double>(counters.delta_chunk_bytes()) *
                                               whole_stored / whole),
                         counters.delta_stored_bytes());
}

std::string DescribeDeltas(const pb::VolumeCounters& counters) {
  return fmt::format("{} of those chunks are stored as {} of deltas",
                     FormatSize(counters.delta_chunk_bytes()),
                     FormatSize(counters.delta_stored_bytes()));
}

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
  AddKeyWarnings(status, warnings);
  for (const pb::PoolStatus& each : status.pools()) {
    const pb::Pool& pool = each.pool();
    if (pool.recode_marks() == 0 || each.nodes() == 0) continue;
    warnings.push_back(fmt::format(
        "some data does not have the code {1}+{2} yet; 'evenfs pool set {0} --code {1}+{2}' waits "
        "for it, and says what is in the way",
        pool.name(), pool.data_shards(), pool.parity_shards()));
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
