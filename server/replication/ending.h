// What follows the copying of the snapshots.
#pragma once

#include "server/replication/directories.h"

namespace evenfs::server {

// Completes a way back: fills the directories from their latest snapshots, and sets the policies.
absl::Status MakeLive(const LiveTree& tree, Pins& pins, TreeCopyLock& tree_copy_lock,
                      uint64_t replication, pb::MakeLiveResponse& response);

absl::Status EndReplication(Metadata& metadata, const pb::EndReplicationRequest& request);

// These drop the record of one replication, and of all that lead into a directory. The snapshots
// stay.
absl::Status ForgetReplication(Metadata& metadata, uint64_t replication);
absl::Status ForgetReplications(Metadata& metadata, const pb::Place& directory);

}  // namespace evenfs::server
