#pragma once

#include "common/stripe/stored_chunk.h"

namespace evenfs {

// The chunks as a reader should ask for them: spread over their shards' hot copies, so that all its
// nodes finish together. One that is to come from a copy has a stripe that names the copy's node.
std::vector<StoredChunk> DivertToCopies(std::span<const StoredChunk> chunks, NodeDirectory& nodes);

}  // namespace evenfs
