// What the `snapshot` verbs have in common.
#pragma once

#include "proto/snapshots.pb.h"
#include "tools/flags/admin_flags.h"

namespace evenfs::tools {

// If `admin` has a path, lists only the snapshots of that directory and of those below it.
absl::StatusOr<pb::ListSnapshotsResponse> ListSnapshots(AdminFlags& admin);
absl::StatusOr<ExitCode> ShowSnapshots(const AdminFlags& admin,
                                       const pb::ListSnapshotsResponse& list);

// Deletes the snapshots, and returns once no mount shows them any more.
absl::Status DeleteSnapshots(const AdminFlags& admin, std::span<const pb::Snapshot> snapshots);

// Waits until no mount shows a snapshot as it was before it was changed or deleted.
void AwaitMountCaches();
// Prints the snapshot, and any warning about the metadata backup.
ExitCode ShowSnapshot(const AdminFlags& admin, const pb::Snapshot& snapshot,
                      const std::string& backup_problem);
void WarnOfBackup(const std::string& backup_problem);

}  // namespace evenfs::tools
