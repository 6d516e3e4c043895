#pragma once

#include <functional>
#include <span>

#include "common/stripe/node_directory.h"
#include "common/stripe/stored_chunk.h"

namespace evenfs {

// Reads the chunks that have a grant, and ignores the others. Each chunk is requested from its own
// node first. If that fails, the stripe's other nodes are asked in turn to decode it. `deliver`
// must return true if the bytes pass verification. Returns the chunks that could not be read, each
// with its error.
std::vector<std::pair<const StoredChunk*, absl::Status>> ReadGranted(
    NodeDirectory& nodes, std::span<const StoredChunk> chunks,
    const std::function<bool()>& cancelled,
    const std::function<bool(const StoredChunk&, std::string_view stored)>& deliver);

}  // namespace evenfs
