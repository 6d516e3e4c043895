#pragma once

#include <span>

#include "proto/admin.pb.h"
#include "server/store/blocks/snapshot_catalog.h"

namespace evenfs::server {

// The limits on snapshots. A mount token can take snapshots but not delete them, so a compromised
// client could otherwise hold any amount of space for any time, or leave no snapshots for others.
// Each token has an allowance of its own, to which only the snapshots that it has taken count.
//
// A policy can lower a token's limits. It binds the snapshots of its directory, of those below it,
// and of those above it, since they hold its files too.

inline constexpr uint64_t kMaxSnapshots = 200'000;
inline constexpr uint64_t kMaxSnapshotsForClients = 180'000;
inline constexpr uint64_t kMaxSnapshotsForClient = 1200;

// Returns the longest lock that a mount token or a replication may give a snapshot of the path.
int64_t MaxLockSeconds(std::span<const pb::Policy> policies, const std::string& path);
// Fails if the snapshot may not be added. `lock_seconds` is how long its lock would last from now.
absl::Status CheckAllowance(const SnapshotCatalog& catalog, std::span<const pb::Policy> policies,
                            const pb::Snapshot& snapshot, int64_t lock_seconds);
// Returns the allowances of which nine tenths are used. They name clients by their ids.
std::vector<pb::Allowance> FindLowAllowances(const SnapshotCatalog& catalog,
                                             std::span<const pb::Policy> policies);

}  // namespace evenfs::server
