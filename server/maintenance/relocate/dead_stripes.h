#pragma once

#include "server/chunks/pins.h"
#include "server/maintenance/job.h"

namespace evenfs::server {

// Removes stripes and their chunks from the metadata, and leaves their shards for a sweep to
// delete. Returns the stripes that it has kept, because a chunk is referenced or pinned, or a
// salvage is unconfirmed.
absl::StatusOr<std::vector<StripeId>> DropDeadStripes(Job& job, Pins& pins,
                                                      DirtyStripeGroups& dirty_groups,
                                                      std::span<const StripeId> stripes);

}  // namespace evenfs::server
