// Decides, by the target's own clock and rules, what becomes of the source's snapshots.
#pragma once

#include "server/replication/directories.h"

namespace evenfs::server {

// Stores the replication's record, sorts the offered snapshots, and extends the locks of those
// that the target has.
absl::Status BeginReplication(const LiveTree& tree, const pb::BeginReplicationRequest& request,
                              pb::BeginReplicationResponse& response);

// Makes the snapshot appear, in one commit, if all its blocks have been imported.
absl::Status ImportSnapshot(const LiveTree& tree, const pb::ImportSnapshotRequest& request,
                            pb::ImportSnapshotResponse& response);

absl::Status PruneImported(Metadata& metadata, const pb::PruneImportedRequest& request,
                           pb::PruneImportedResponse& response);

}  // namespace evenfs::server
