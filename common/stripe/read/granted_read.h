#pragma once

#include <functional>
#include <span>

#include "common/base/buffer.h"
#include "common/stripe/node_directory.h"
#include "common/stripe/stored_chunk.h"

namespace evenfs {

// Returns the most bytes that a node sends for a granted chunk.
inline uint32_t MaxGrantedBytes(const pb::ChunkLocation& chunk) {
  return IsLone(chunk) ? chunk.stored_length() : chunk.length();
}

// Returns the content of a chunk, given what a node has sent after extracting it. Fails with
// DataLoss unless the content matches the chunk's fingerprint.
absl::StatusOr<Buffer> UnpackExtracted(const StoredChunk& chunk, std::string_view sent);

// Reads the chunks that have a grant, and ignores the others. Each chunk is requested from its own
// node first. If that fails, the stripe's other nodes are asked in turn to decode it. `deliver`
// must return true if the bytes pass verification. Returns the chunks that could not be read, each
// with its error.
std::vector<std::pair<const StoredChunk*, absl::Status>> ReadGranted(
    NodeDirectory& nodes, std::span<const StoredChunk> chunks,
    const std::function<bool()>& cancelled,
    const std::function<bool(const StoredChunk&, std::string_view stored)>& deliver);

}  // namespace evenfs
