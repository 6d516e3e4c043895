// The checks of fsck. They read one snapshot of the store, in bounded memory, while the volume is
// in use.
#pragma once

#include "server/maintenance/check/check_run.h"
#include "server/nodes/dispatcher.h"

namespace evenfs::server {

// Checks inodes, directory entries and parent keys against each other.
absl::Status CheckNamespace(CheckRun& run);

// Checks the tree blocks, each once, and the snapshots that consist of them. Adds those snapshots
// to `totals`. It is a step of CheckNamespace.
absl::Status CheckSharedSnapshots(CheckRun& run, pb::VolumeCounters& totals);

// Checks recipes, shared pages, chunks and stripes against each other and the volume counters.
absl::Status CheckContent(CheckRun& run);

// Checks the reference counts of tree blocks, shared pages and chunks, as a step of CheckContent.
// `chunks` is the expected number of chunks, and serves only to bound the memory used.
absl::Status CheckReferences(CheckRun& run, uint64_t chunks);

// Checks the stripes against what the nodes hold. With `deep` the nodes read every shard in full.
// Damage is recorded in `metadata`, for repair to find.
absl::Status CheckShards(CheckRun& run, Metadata& metadata, Dispatcher& dispatcher, bool deep);

}  // namespace evenfs::server
