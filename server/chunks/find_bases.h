#pragma once

#include "server/chunks/chunk_index.h"

namespace evenfs::server {

// Chooses a base for each new chunk of a batch that resembles a stored one, and returns the bases.
// Only chunks of the caller's scope that are live and readable now are chosen. Deleted data would
// otherwise be kept, and a delta would be no safer than its base.
absl::StatusOr<std::vector<ChunkId>> FindBases(const Reader& reader, Scope scope, const NodeSet& up,
                                               const pb::FindBasesRequest& request,
                                               pb::FindBasesResponse& response);

}  // namespace evenfs::server
