#pragma once

#include <functional>
#include <span>

#include "server/store/blocks/snapshot_catalog.h"
#include "server/store/metadata.h"

namespace evenfs::server {

// The snapshots of a directory are pruned by the nearest policy at or above it. If that has no
// rules for keeping, it keeps all. Those of a schedule that has such rules are left to that
// schedule.

// Returns the snapshots that these policies, which must be sorted by path, would have deleted now.
absl::StatusOr<std::vector<pb::Snapshot>> FindPrunable(const Reader& reader, const DateRange& now,
                                                       std::span<const pb::Policy> policies);
// The same for the stored policies, if the volume had the snapshots in `catalog`.
absl::StatusOr<std::vector<pb::Snapshot>> FindPrunableIn(const SnapshotCatalog& catalog,
                                                         const Reader& reader,
                                                         const DateRange& now);
// These fail if the policy or the schedule is all that keeps some snapshots from being pruned, so
// that removing it would delete them unasked.
absl::Status CheckPolicyCanGo(const Reader& reader, const DateRange& now, const std::string& path);
absl::Status CheckScheduleCanGo(const Reader& reader, const DateRange& now,
                                const std::string& name);
// Deletes the snapshots that the stored policies do not keep. It deletes none while a salvage is
// unconfirmed.
absl::Status PruneByPolicies(Metadata& metadata, const std::function<bool()>& cancelled);

}  // namespace evenfs::server
