// fsck. It reads one state of the store while the volume is in use, in bounded memory.
#pragma once

#include <span>

#include "server/check/inspection.h"
#include "server/store/metadata.h"

namespace evenfs::server {

// Inodes, entries and parents against each other.
absl::Status CheckNames(Inspection& inspection);

// Recipes, shared pages, chunks and stripes against each other, and against the totals.
absl::Status CheckContent(Inspection& inspection);

// Stripes against what the nodes have; `deep` has them read all of it. Damage is recorded in
// `metadata`, so that the next backup stores those chunks again.
absl::Status CheckShards(Inspection& inspection, Metadata& metadata,
                         std::span<const pb::NodeStatus> nodes, bool deep);

}  // namespace evenfs::server
