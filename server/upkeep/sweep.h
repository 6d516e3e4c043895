// Bringing what the nodes hold into line with the metadata. A sweep is the only thing that deletes
// shards: those that the metadata does not name, that no batch can still commit, and that the
// metadata copy does not name either. It marks the shards that are missing.
#pragma once

#include "server/maintenance/job.h"

namespace evenfs::server {

// Sweeps the groups that have litter. Nodes that are down are left to a later SweepAll.
absl::Status SweepLitter(Job& job);
absl::Status SweepAll(Job& job);

// Gives up the uploads of mounts that have been silent for so long.
absl::Status AbandonUploads(Core& core, absl::Duration silence);

}  // namespace evenfs::server
