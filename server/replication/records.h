// The records that a target keeps about its sources.
#pragma once

#include "proto/admin.pb.h"
#include "server/store/transaction.h"

namespace evenfs::server {

absl::StatusOr<std::vector<pb::Replication>> ReadReplications(const Reader& reader);
// Fails with NotFound if the replication has been forgotten.
absl::StatusOr<pb::Replication> FindReplication(const Reader& reader, uint64_t id);
// Leaves out the lists that only the server needs.
pb::Replication ShownPartOf(pb::Replication replication);

// Adds the replications to the status. A way back is done once, and is not watched.
absl::Status DescribeReplications(const Reader& reader, pb::GetStatusResponse& status);

// Returns where the snapshot was taken. `volume` is the id of the volume that has it.
pb::SnapshotOrigin OriginOf(const pb::Snapshot& snapshot, const std::string& volume);
// Whether `offered`, which has an origin, is the same as the snapshot `own` of `volume`.
bool IsSameSnapshot(const pb::Snapshot& offered, const pb::Snapshot& own,
                    const std::string& volume);

}  // namespace evenfs::server
