#include "tools/report/status/text.h"

#include <fmt/format.h>

#include "common/base/clock.h"
#include "common/text/dates.h"
#include "common/text/quantities.h"
#include "common/text/text.h"
#include "server/maintenance/health/problems.h"
#include "server/maintenance/job_name.h"
#include "server/nodes/space.h"
#include "server/service/volume_options.h"
#include "tools/cli/progress_bar.h"
#include "tools/cli/table.h"
#include "tools/report/copies.h"
#include "tools/report/policies.h"
#include "tools/report/status/pools.h"
#include "tools/report/status/servers.h"
#include "tools/report/status/states.h"

namespace evenfs::tools {
namespace {

using Rows = std::vector<std::vector<std::string>>;

std::string BandwidthText(const pb::NodeRecord& node) {
  const uint64_t given = node.description().bandwidth_bytes_per_second();
  if (given != 0) return FormatRate(given) + " (set)";
  return node.measured_bytes_per_second() == 0 ? "-" : FormatRate(node.measured_bytes_per_second());
}

std::string OrUnknown(const std::string& version) { return version.empty() ? "?" : version; }

std::string FeaturesText(const pb::GetStatusResponse& status) {
  const Features required(status.volume().features());
  const Features available = Features(status.program().features()).Without(required);
  return (required.empty() ? "none" : required.ToString()) +
         (available.empty() ? "" : "; 'evenfs upgrade' would add " + available.ToString());
}

std::string SpaceText(const pb::GetStatusResponse& status) {
  const pb::VolumeCounters& counters = status.counters();
  Rows rows;
  const auto add = [&](const char* name, uint64_t bytes, const std::string& meaning) {
    rows.push_back(
        {name, FormatSize(bytes), FormatShare(bytes, counters.logical_bytes()), meaning});
  };
  add("Logical", counters.logical_bytes(), "the sizes of all files");
  add("Deduplicated", counters.deduplicated_bytes(), "their distinct chunks");
  add("Compressed", counters.compressed_bytes(), "those chunks as stored");
  if (counters.delta_chunk_bytes() > 0)
    add("Saved by deltas", DeltaSavings(counters), "an estimate: " + DescribeDeltas(counters));
  add("Raw", server::RawBytes(counters),
      "on the nodes, with parity, metadata and uncollected data");
  rows.push_back({"Available", FormatSize(status.space().available_bytes()), "",
                  "for new data, after compression"});
  return FormatTable("lrrl", rows);
}

std::string MountsText(const pb::GetStatusResponse& status) {
  if (status.mounts().empty()) return "";
  Rows rows = {{"MOUNT", "STATE", "UNCOMMITTED", "AGE", "VERSION"}};
  std::string notes;
  for (const pb::MountStatus& mount : status.mounts()) {
    const std::string name = mount.place().host() + ":" + mount.place().mount_point();
    const uint64_t bytes = mount.backlog().cost().data_bytes();
    rows.push_back({name, mount.up() ? "up" : "silent",
                    mount.has_backlog() ? FormatSize(bytes) : "?",
                    bytes == 0 ? "-" : fmt::format("{} s", UncommittedSeconds(mount)),
                    OrUnknown(KnownVersion(status, mount))});
    if (!mount.up()) {
      notes += Printable(fmt::format(
                   "{} was not unmounted, and may have more in its journal; mount "
                   "it again with the state in {}, or run 'evenfs client forget {}' if it is lost",
                   name, mount.place().state_directory(), mount.id().substr(0, 8))) +
               "\n";
    } else if (!mount.backlog().problem().empty()) {
      notes += PrintableLine(name + " cannot commit: " + mount.backlog().problem());
    }
  }
  return "\n" + FormatTable("llrrl", rows) + notes;
}

std::string FilesText(const pb::Redundancy& redundancy) {
  Rows rows = {{"STATE", "FILE"}};
  for (const pb::Redundancy::File& file : redundancy.unreadable_files()) {
    rows.push_back({file.lost() ? "lost" : "unavailable", file.path()});
  }
  if (redundancy.more_files()) rows.push_back({"...", "'evenfs status --files' looks for more"});
  return rows.size() == 1 ? "" : "\n" + FormatTable("ll", rows);
}

void AddHealthRows(const pb::GetStatusResponse& status, Rows& rows) {
  const pb::Health& health = status.health();
  rows.push_back({"Health", health.state() + ": " + health.summary()});
  if (!health.remedy().empty()) rows.push_back({"What to do", health.remedy()});
  rows.push_back(
      {"Can lose",
       fmt::format("{}, or {}",
                   CountOf(std::max(status.redundancy().spare_nodes(), 0), "more node"),
                   CountOf(std::max(status.redundancy().spare_domains(), 0), "failure domain"))});
  for (const std::string& warning : WarningsOf(status)) rows.push_back({"Warning", warning});
  for (const std::string& suggestion : SuggestionsOf(status)) rows.push_back({"Tip", suggestion});
}

void AddMaintenanceRows(const pb::GetStatusResponse& status, Rows& rows) {
  rows.push_back({"Last scrub", Ago(status.counters().scrubbed_seconds())});
  rows.push_back({"Last verify", LastVerificationText(status, WallNow())});
  if (!status.backup_problem().empty() && status.stale_reason().empty()) {
    rows.push_back(
        {"Metadata backup",
         fmt::format("{} behind: {}", HumanDuration(absl::Seconds(status.backup_lag_seconds())),
                     status.backup_problem())});
  } else if (status.has_store() && status.stale_reason().empty()) {  // Older servers omit this.
    rows.push_back({"Metadata backup", status.backup_current() ? "current" : "not current"});
  }
  if (const pb::HotStatus& hot = status.hot(); hot.budget_bytes() > 0) {
    rows.push_back(
        {"Hot replicas", fmt::format("{}, in {} of {}", hot.replicas(), FormatSize(hot.bytes()),
                                     FormatSize(hot.budget_bytes()))});
  }
  for (const pb::JobProgress& job : status.jobs()) {
    rows.push_back({"Running", fmt::format("{}: {}", server::JobName(job.order()),
                                           FormatProgress(job.done_bytes(), job.total_bytes(),
                                                          absl::Milliseconds(job.elapsed_ms())))});
  }
}

}  // namespace

std::string StatusText(const pb::GetStatusResponse& status) {
  const server::VolumeFlags options = server::FormatVolumeOptions(status.volume().options());
  Rows rows = {
      {"Volume", status.volume().id()},
      {"Options", fmt::format("code {}, chunking {}, compression {}, placement {}{}",
                              DefaultCodeOf(status), options.chunking.value_or(""),
                              options.compression.value_or(""), options.placement.value_or(""),
                              status.volume().encrypted() ? ", encrypted" : "")},
      {"Features", FeaturesText(status)},
      {"Server version", VersionOf(status.program())}};
  AddHealthRows(status, rows);
  AddMaintenanceRows(status, rows);
  return FormatTable("ll", rows) + "\n" + SpaceText(status) + "\n" +
         (status.pools_size() > 1 ? PoolsText(status) + "\n" : "") + NodesText(status) +
         ServersText(status) + MountsText(status) + BackupsText(status) + CopiesText(status) +
         FilesText(status.redundancy());
}

std::string NodesText(const pb::GetStatusResponse& status) {
  const bool pooled = status.pools_size() > 1;
  Rows rows = {
      {"NAME", "STATE", "STORED", "FREE", "BANDWIDTH", "DOMAIN", "VERSION", "ADDRESS", "DRIVE"}};
  std::string notes;
  for (const pb::NodeStatus& node : status.nodes()) {
    const pb::NodeDescription& description = node.record().description();
    std::string state(ConditionOf(node));
    if (node.has_fault())
      notes += PrintableLine(fmt::format("{} counts as down, because {}.", description.name(),
                                         node.fault().message()));
    if (!server::IsActive(node)) state += fmt::format(", {}", RoleOf(node.record()));
    rows.push_back({description.name(), state, FormatSize(node.record().shard_bytes()),
                    node.up() ? FormatSize(node.free_bytes()) : "-", BandwidthText(node.record()),
                    description.domain().empty() ? "-" : description.domain(),
                    OrUnknown(KnownVersion(status, node)), description.address(),
                    server::DriveOf(node.record())});
    if (pooled) rows.back().push_back(node.pool().name());
  }
  if (pooled) rows[0].emplace_back("POOL");
  return FormatTable(pooled ? "llrrrlllll" : "llrrrllll", rows) + notes;
}

std::string HealthText(const pb::Health& health) {
  return PrintableLine(HealthSentence(health)) +
         (health.remedy().empty() ? ""
                                  : PrintableLine(fmt::format("What to do: {}.", health.remedy())));
}

}  // namespace evenfs::tools
