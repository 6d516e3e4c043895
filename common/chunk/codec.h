// Converts between the content of a lone chunk or of a frame, and the bytes that a node stores. All
// functions are thread-safe.
#pragma once

#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "common/base/buffer.h"
#include "proto/records.pb.h"

namespace evenfs {

struct PackedChunk {
  std::string bytes;
  // The stripe, shard and offset are not set until the chunk is placed.
  pb::ChunkLocation location;
};

// Returns true if the byte values in a sample from all over `content` are as evenly distributed as
// in random data. zstd takes twenty times as long to find that such data is incompressible.
bool LooksRandom(std::string_view content);

// Returns the stored form of `content`, which is compressed if that saves enough space. A
// `zstd_level` of 0 turns compression off.
PackedChunk PackChunk(std::string_view content, uint32_t zstd_level);

// Fails with DataLoss unless `stored` is zstd data that decompresses to exactly `length` bytes. To
// save time, it may stop after the first `wanted` bytes, and return only those.
absl::StatusOr<Buffer> Decompress(std::string_view stored, size_t length, size_t wanted = SIZE_MAX);

// Returns true if `stored` has the length and the CRC that the chunk's writer recorded, and the
// chunk has not been marked as corrupt.
bool IsIntact(std::string_view stored, const pb::ChunkLocation& location);

// Returns the content of an unencrypted chunk. Fails with DataLoss if `stored` is not intact or
// cannot be decoded. The result may be cut short after `wanted` bytes.
absl::StatusOr<Buffer> UnpackChunk(std::string_view stored, const pb::ChunkLocation& location,
                                   size_t wanted = SIZE_MAX);

}  // namespace evenfs
