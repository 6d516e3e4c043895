#include "server/maintenance/repair_state.h"

#include <algorithm>

#include "absl/hash/hash.h"
#include "server/nodes/space.h"

namespace evenfs::server {

uint64_t RepairStateHash(const NodeMap& nodes, const pb::VolumeCounters& counters,
                         const MaintenanceOptions& options) {
  const auto is_overdue = [&](const pb::NodeStatus& node) {
    return NeedsRebuild(node, options.repair_delay);
  };
  return absl::HashOf(nodes.signature(), counters.damage_found(),
                      std::ranges::count_if(nodes.all(), is_overdue));
}

}  // namespace evenfs::server
