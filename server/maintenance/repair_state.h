#pragma once

#include "server/maintenance/options.h"
#include "server/nodes/node_map.h"

namespace evenfs::server {

// Returns a hash that changes whenever there may be something new to repair.
uint64_t RepairStateHash(const NodeMap& nodes, const pb::VolumeCounters& counters,
                         const MaintenanceOptions& options);

}  // namespace evenfs::server
