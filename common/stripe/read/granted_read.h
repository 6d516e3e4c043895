#pragma once

#include "common/stripe/stored_chunk.h"

namespace evenfs {

// Reads those of the chunks that have a grant. Each is asked of its own node, and failing that of
// the stripe's others in turn, which decode it. `deliver` says whether the bytes were right.
// Returns the chunks that could not be had, with the reasons.
std::vector<std::pair<const StoredChunk*, absl::Status>> ReadGranted(
    NodeDirectory& nodes, std::span<const StoredChunk> chunks,
    const std::function<bool()>& cancelled,
    const std::function<bool(const StoredChunk&, std::string_view stored)>& deliver);

}  // namespace evenfs
