// A mount's batches. The mount's id and a batch's number are its request id.
#pragma once

#include "proto/mount.pb.h"
#include "server/mounts/lease_table.h"
#include "server/chunks/pins.h"
#include "server/chunks/chunk_index.h"
#include "server/store/metadata.h"

namespace evenfs::server {

absl::Status ReserveInodes(Metadata& metadata, Scope scope, pb::ReserveInodesResponse& response);

// Commits all of the batch or none of it. A repeat succeeds, and has no second effect.
absl::Status CommitBatch(Metadata& metadata, LeaseTable& leases, Pins& pins, const NodeSet& up,
                         Scope scope, const pb::CommitRequest& sent, pb::CommitResponse& response);

}  // namespace evenfs::server
