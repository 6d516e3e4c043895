// Takes in the chunks of another volume. They are unreferenced, and only pinned, until
// import_blocks.h adds the pages that have them.
#pragma once

#include "proto/replication.pb.h"
#include "server/chunks/chunk_index.h"
#include "server/chunks/pins.h"
#include "server/replication/chunk_map.h"

namespace evenfs::server {

// Returns the target's chunk for one of the source's, if it has one that can be read now.
absl::StatusOr<std::optional<ChunkIndex::Match>> FindImportedChunk(ChunkId source_id, ChunkMap& map,
                                                                   ChunkIndex& index);

// Both return the chunks that must be pinned.
absl::StatusOr<std::vector<ChunkId>> FindImportedChunks(const Reader& reader, const NodeSet& up,
                                                        const pb::FindImportedRequest& request,
                                                        pb::FindImportedResponse& response);
// An unreadable chunk is healed, in any scope. So is one that is a delta here and is needed as a
// base.
absl::StatusOr<std::vector<ChunkId>> ImportChunks(Transaction& transaction, const Pins& pins,
                                                  const NodeSet& up,
                                                  const pb::ImportChunksRequest& request,
                                                  pb::ImportChunksResponse& response);

}  // namespace evenfs::server
