#pragma once

#include "server/maintenance/job.h"

namespace evenfs::server {

// Takes stripes out of the metadata, with their chunks, and leaves their shards to a sweep. Returns
// those that stay, because a chunk is referenced or pinned, or a salvage has not been confirmed.
absl::StatusOr<std::vector<StripeId>> DropDeadStripes(Job& job, std::span<const StripeId> stripes);

}  // namespace evenfs::server
