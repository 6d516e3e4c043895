#pragma once

#include <functional>
#include <span>

#include "server/store/metadata.h"

namespace evenfs::server {

// The snapshots of a directory are pruned by the nearest policy at or above it that has rules for
// keeping. Those of a schedule that has such rules are left to that schedule.

// Returns the snapshots that these policies, which must be sorted by path, would have deleted now.
absl::StatusOr<std::vector<pb::Snapshot>> FindPrunable(const Reader& reader, const DateRange& now,
                                                       std::span<const pb::Policy> policies);
// Deletes the snapshots that the stored policies do not keep. It deletes none while a salvage is
// unconfirmed.
absl::Status PruneByPolicies(Metadata& metadata, const std::function<bool()>& cancelled);

}  // namespace evenfs::server
