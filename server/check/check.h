// fsck. It reads one state of the store while the volume is in use, in bounded memory.
#pragma once

#include "server/maintenance/check/check_run.h"
#include "server/nodes/dispatcher.h"

namespace evenfs::server {

// Inodes, entries and parents against each other.
absl::Status CheckNames(Inspection& inspection);

// Recipes, shared pages, chunks and stripes against each other, and against the totals.
absl::Status CheckContent(Inspection& inspection);

// A part of that: the reference counts of shared pages, and of the `chunks` that there should be.
absl::Status CheckReferences(Inspection& inspection, uint64_t chunks);

// Stripes against what the nodes have; `deep` has them read all of it. Damage is recorded in
// `metadata`, for repair to find.
absl::Status CheckShards(Inspection& inspection, Metadata& metadata, Dispatcher& dispatcher,
                         bool deep);

}  // namespace evenfs::server
