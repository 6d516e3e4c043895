#pragma once

#include <span>

#include "common/stripe/hot_spots.h"
#include "common/stripe/node_directory.h"
#include "common/stripe/stored_chunk.h"

namespace evenfs {

// Returns the chunks, reordered and spread over their shards' hot replicas so that all the nodes
// finish at about the same time. A chunk that is to be read from a replica gets a modified copy of
// its stripe, which lists the replica's node for that shard.
std::vector<StoredChunk> RouteToReplicas(std::span<const StoredChunk> chunks, NodeDirectory& nodes);

}  // namespace evenfs
