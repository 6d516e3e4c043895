// Between a chunk's content and the bytes that a node stores. Thread-safe.
#pragma once

#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "common/base/buffer.h"
#include "proto/records.pb.h"

namespace evenfs {

struct PackedChunk {
  std::string bytes;
  pb::ChunkLocation location;  // All but the stripe, shard and offset.
};

// Compresses where that helps. Level 0 never compresses.
PackedChunk PackChunk(std::string_view content, uint32_t zstd_level);

// Fails with DataLoss unless `stored` is zstd for exactly `length` bytes.
absl::StatusOr<Buffer> Decompress(std::string_view stored, size_t length);

// Whether `stored` is what the chunk's writer made.
bool IsIntact(std::string_view stored, const pb::ChunkLocation& location);

// Fails with DataLoss unless `stored` is intact.
absl::StatusOr<Buffer> UnpackChunk(std::string_view stored, const pb::ChunkLocation& location);

}  // namespace evenfs
