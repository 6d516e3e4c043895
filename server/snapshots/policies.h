#pragma once

#include <span>

#include "proto/policies.pb.h"
#include "server/store/blocks/snapshot_catalog.h"
#include "server/store/transaction.h"

namespace evenfs::server {

// A policy belongs to a path, and not to an inode, so it outlives its directory. A backup that is
// deleted or moved away by mistake then becomes overdue.

inline constexpr size_t kMaxPolicies = 1000;

// Returns the policies, sorted by path.
absl::StatusOr<std::vector<pb::Policy>> ReadPolicies(const Reader& reader);
// Returns the path's policy as the request would leave it, and does not store it.
absl::StatusOr<pb::Policy> RevisePolicy(const Reader& reader, const std::string& path,
                                        const pb::SetPolicyRequest& request);

// Records the backup, if the directory has a policy and has had no later one.
absl::Status NoteBackup(Transaction& transaction, const std::string& path,
                        const pb::LastBackup& backup);
// Whether the snapshot shows that its directory has been backed up.
inline bool CountsAsBackup(const pb::Snapshot& snapshot) {
  return snapshot.schedule().empty() && !snapshot.incomplete();
}
pb::LastBackup AsBackup(const pb::Snapshot& snapshot);
bool IsOverdue(const pb::Policy& policy);
// Adds the last backups of the directories that have a policy, and with a catalog of others too.
void DescribeBackups(std::span<const pb::Policy> policies, const SnapshotCatalog* catalog,
                     pb::GetStatusResponse& status);

}  // namespace evenfs::server
