// Commits a mount's batch: its new stripes, chunks, inodes and entries, in one metadata commit.
//
// Each batch takes effect exactly once. A mount numbers its batches consecutively, and the commit
// that applies a batch also stores its number in the mount's record. So a retry after a lost
// response, a restart or a failover is recognised by the mount's id and that number, and succeeds
// with no second effect. A different batch under a used number, as from a cloned mount, is
// rejected. Only the mount's latest session may commit. Batch 0 is an exception to the numbering:
// it only deletes files, to free space for an earlier batch, and is always merged, so it can be
// repeated.
//
// Everything that the batch relies on is checked inside the commit, where it cannot change:
// 1. A confined mount may touch only inodes in its scope.
// 2. The mount must hold exclusive leases on the inodes that it changes. LeaseTable::Fence keeps
//    those from being granted to another mount until the commit has ended.
// 3. Each new stripe must still be open (pins.h) and readable, and each chunk must either be
//    readable in the volume or lie in a new stripe. So a committed file never refers to data that
//    has been collected.
// 4. Each change must start from what is stored, and the result must be a tree.
//
// If the last check fails, the batch is tried again as a merge (merge.h). A mount whose leases have
// expired is merged from the start. A merge may change further inodes, and is then tried again with
// their leases fenced too.
//
// An attempt that does not apply the whole batch changes nothing. The response then tells the mount
// what to do: get the lacking leases, store the missing chunks again, or set a rejected batch
// aside. Older mounts, whose requests have no origin, get errors in place of lacking leases and
// rejections.
// Reserves a range of inode numbers for a mount's new inodes. The range starts at a lease unit.
#pragma once

#include "proto/mount.pb.h"
#include "server/chunks/chunk_index.h"
#include "server/chunks/pins.h"
#include "server/sessions/lease_table.h"
#include "server/store/metadata.h"

namespace evenfs::server {

absl::Status ReserveInodes(Metadata& metadata, Scope scope, pb::ReserveInodesResponse& response);

// Commits the whole batch, durably, or none of it. An OK status alone does not mean that the batch
// was committed: the response may report missing chunks, lacking leases or a rejection.
absl::Status CommitBatch(Metadata& metadata, LeaseTable& leases, Pins& pins, const NodeSet& up,
                         Scope scope, const pb::CommitRequest& sent, pb::CommitResponse& response);

}  // namespace evenfs::server
