#include "tools/report/health.h"

#include <fmt/format.h>

#include <algorithm>
#include <map>

namespace evenfs::tools {
namespace {

std::string Nodes(int count) { return fmt::format("{} node{}", count, count == 1 ? "" : "s"); }

std::string DescribeSharing(const pb::GetStatusResponse& status, int parity_shards) {
  std::map<std::string, int> sharers;
  int most = 0;
  for (const pb::NodeStatus& node : status.nodes()) {
    if (node.has_report()) most = std::max(most, ++sharers[node.report().filesystem()]);
  }
  if (most < 2) return "";
  return fmt::format("{}{} nodes share one disk: {}", most == status.nodes_size() ? "all " : "",
                     most,
                     most > parity_shards ? "if that disk dies, the data is lost"
                                          : "if that disk dies, they are lost together");
}

}  // namespace

Health Health::Of(const pb::GetStatusResponse& status) {
  const auto k = static_cast<int>(status.volume().options().data_shards());
  const auto m = static_cast<int>(status.volume().options().parity_shards());
  Health health{.warning = DescribeSharing(status, m)};
  // Every stripe has m parity shards, and at most one shard on a node.
  int spare = m;
  for (const pb::NodeStatus& node : status.nodes()) {
    if (node.up()) continue;
    ++health.nodes_down;
    if (node.record().shard_bytes() > 0) --spare;
  }
  health.nodes_to_spare = std::max(spare, 0);
  const std::string down =
      fmt::format("{} of {} {} down", health.nodes_down, Nodes(status.nodes_size()),
                  health.nodes_down == 1 ? "is" : "are");
  if (status.nodes_size() < k + m) {
    health.state = "incomplete";
    health.summary =
        fmt::format("{}+{} needs {}, and {} joined; start more with 'evenfs serve node'", k, m,
                    Nodes(k + m), status.nodes_size());
  } else if (spare < 0) {
    health.state = "unavailable";
    health.summary = down + ", and some data may be unreadable until they return";
  } else if (health.nodes_down > 0) {
    health.state = "degraded";
    health.summary = fmt::format("{}; all data can be read, and {} more can be lost", down,
                                 spare == 0 ? "no" : std::to_string(spare));
  } else {
    health.state = "healthy";
    health.summary =
        fmt::format("all {} are up, and any {} can be lost", Nodes(status.nodes_size()), m);
  }
  return health;
}

uint64_t UncommittedSeconds(const pb::MountStatus& mount) {
  if (mount.backlog().cost().data_bytes() == 0) return 0;
  return (mount.backlog().age_ms() + mount.silent_ms()) / 1000;
}

}  // namespace evenfs::tools
