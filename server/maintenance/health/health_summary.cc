#include "server/maintenance/health/health_summary.h"

#include <fmt/format.h>

#include <algorithm>
#include <map>

#include "common/text/quantities.h"
#include "common/text/text.h"
#include "server/maintenance/health/health_state.h"
#include "server/maintenance/health/problems.h"
#include "server/nodes/pool_records.h"
#include "server/nodes/space.h"

namespace evenfs::server {
namespace {

std::string DescribeSharing(const pb::GetStatusResponse& status, uint64_t members,
                            uint32_t parity) {
  std::map<std::string, uint64_t> sharers;
  uint64_t limit = 0;
  for (const pb::NodeStatus& node : status.nodes()) {
    if (!node.has_report() || IsRetired(node.record())) continue;
    limit = std::max(limit, ++sharers[node.report().filesystem()]);
  }
  if (limit < 2) return "";
  return fmt::format("{}{} nodes share one disk: if that disk dies, {}",
                     limit == members ? "all " : "", limit,
                     limit > parity ? "the data is lost" : "they are lost together");
}

std::string DescribeTrouble(const pb::Redundancy& redundancy, uint64_t down, uint64_t members) {
  std::string trouble;
  if (down > 0) {
    trouble =
        fmt::format("{} of {} {} down", down, CountOf(members, "node"), down == 1 ? "is" : "are");
  }
  if (const uint64_t damaged = redundancy.damaged_shards(); damaged > 0) {
    trouble += fmt::format("{}{} {} missing or damaged", down > 0 ? " and " : "",
                           CountOf(damaged, "shard"), damaged == 1 ? "is" : "are");
  }
  return trouble;
}

// Gives no advice on a node that has a fault, because ListNodeProblems does.
std::string AdviseWhenDegraded(const pb::GetStatusResponse& status, bool too_few) {
  for (const pb::NodeStatus& node : status.nodes()) {
    if (!IsUnexpectedlyDown(node) || IsRunning(node)) continue;
    if (status.volume().embedded() && IsEmbedded(node.record())) {
      return fmt::format(
          "mount the missing drive, or a new one if it is dead, and run 'evenfs node add {}'",
          Printable(node.record().description().directory()));
    }
    return "start the nodes that are down; for one that is dead, run 'evenfs node remove NAME'";
  }
  if (status.redundancy().damaged_shards() == 0) return "";
  return too_few ? "add a node, and the shards are rebuilt on it"
                 : "run 'evenfs repair', which says what is in the way if it cannot finish";
}

// Describes a pool that has too few nodes for its code, or returns an empty string. A pool without
// members is not in use, and is skipped unless no pool has any.
std::string FindIncompletePool(std::span<const pb::NodeStatus> nodes,
                               const pb::VolumeOptions& options) {
  std::string shortfall = DescribeShortfall(DefaultPool(options), 0);
  for (const Pool& pool : PoolsOf(nodes)) {
    const size_t members =
        pool.Count([](const pb::NodeStatus& node) { return !IsRetired(node.record()); });
    if (members == 0) continue;
    if (members < pool.k() + pool.m()) return DescribeShortfall(pool.record, members);
    shortfall.clear();
  }
  return shortfall;
}

// Judges the health by the nodes and the stripes. SummarizeHealth adds the other problems.
pb::Health JudgeRedundancy(const pb::GetStatusResponse& status) {
  const std::vector nodes(status.nodes().begin(), status.nodes().end());
  const std::string shortfall = FindIncompletePool(nodes, status.volume().options());
  const uint64_t members = std::ranges::count_if(
      status.nodes(), [](const pb::NodeStatus& node) { return !IsRetired(node.record()); });
  const uint64_t down = std::ranges::count_if(status.nodes(), IsUnexpectedlyDown);
  const pb::Redundancy& redundancy = status.redundancy();
  const int spare = redundancy.spare_nodes();
  const std::string trouble = DescribeTrouble(redundancy, down, members);

  pb::Health health;
  health.set_nodes_down(static_cast<uint32_t>(down));
  health.set_warning(DescribeSharing(status, members, MinParity(nodes, status.volume().options())));
  health.set_space_low(status.metadata_disk_full() || IsAnyPoolLow(nodes));
  const auto conclude = [&](HealthState state, std::string summary, std::string remedy) {
    SetState(health, state);
    health.set_summary(std::move(summary));
    health.set_remedy(std::move(remedy));
    return health;
  };
  if (!status.stale_reason().empty()) {
    return conclude(HealthState::kStale,
                    "this server's metadata is older than the nodes, so it changes nothing",
                    "stop it, and rebuild the metadata in a new directory with 'evenfs recover'");
  }
  if (!status.unchecked_reason().empty()) {
    return conclude(HealthState::kUnavailable,
                    "the metadata cannot be read, so nothing is known of the data (" +
                        status.unchecked_reason() + ")",
                    "");
  }
  if (redundancy.lost_stripes() > 0) {
    return conclude(
        HealthState::kLost,
        fmt::format("{}, and {} cannot be decoded", trouble,
                    CountOf(redundancy.lost_stripes(), "stripe")),
        "run 'evenfs repair', which saves what it can; then back up the files that are still "
        "listed again (rsync needs --ignore-times), or delete them");
  }
  if (spare < 0) {
    return conclude(HealthState::kUnavailable,
                    trouble + ", and some data may be unreadable until they return",
                    "start the nodes that are down; do not remove them");
  }
  if (!trouble.empty()) {
    return conclude(HealthState::kDegraded,
                    fmt::format("{}; all data can be read, {}", trouble,
                                spare == 0 ? "but another failure will lose data"
                                           : fmt::format("and {} more can be lost", spare)),
                    AdviseWhenDegraded(status, !shortfall.empty()));
  }
  if (!shortfall.empty()) {
    return conclude(HealthState::kIncomplete, shortfall,
                    "add more with 'evenfs node add DIR' or 'evenfs serve node'");
  }
  return conclude(
      HealthState::kHealthy,
      fmt::format("all {} are up, and any {} can be lost", CountOf(members, "node"), spare), "");
}

}  // namespace

pb::Health SummarizeHealth(const pb::GetStatusResponse& status) {
  pb::Health health = JudgeRedundancy(status);
  const HealthState state = StateOf(health);
  if (state == HealthState::kStale) return health;
  std::vector<pb::Problem> problems = ListNodeProblems(status);
  std::ranges::move(ListOtherProblems(status), std::back_inserter(problems));
  if (!problems.empty() && state == HealthState::kHealthy) health.clear_summary();
  if (!problems.empty() && (state == HealthState::kHealthy || state == HealthState::kIncomplete))
    SetState(health, HealthState::kDegraded);
  const auto append = [](std::string& text, const std::string& more) {
    if (!more.empty()) text += (text.empty() ? "" : "; ") + Printable(more);
  };
  for (const pb::Problem& problem : problems) {
    append(*health.mutable_summary(), problem.summary());
    append(*health.mutable_remedy(), problem.remedy());
  }
  return health;
}

}  // namespace evenfs::server
