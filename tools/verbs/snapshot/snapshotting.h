// What the `snapshot` verbs have in common.
#pragma once

#include "proto/snapshots.pb.h"
#include "tools/flags/admin_flags.h"

namespace evenfs::tools {

// With a path, only those of that directory and below.
absl::StatusOr<pb::ListSnapshotsResponse> ListSnapshots(AdminFlags& admin);
absl::StatusOr<ExitCode> ShowSnapshots(const AdminFlags& admin,
                                       const pb::ListSnapshotsResponse& list);

// Returns once no mount shows them any more.
absl::Status DeleteSnapshots(const AdminFlags& admin, std::span<const pb::Snapshot> snapshots);

// Prints the snapshot, and any warning about the metadata copy.
ExitCode ShowSnapshot(const AdminFlags& admin, const pb::Snapshot& snapshot,
                      const std::string& copy_problem);
void WarnOfCopy(const std::string& copy_problem);

}  // namespace evenfs::tools
