// A frame is what is compressed, encrypted, checksummed and placed as one. It holds either a run of
// neighbouring chunks, or one lone chunk, or the delta of one chunk (delta.h). Chunks remain the
// unit of deduplication, of reference counts and of healing.
//
// The location that FrameOf returns describes a frame as if it were a lone chunk. So the code that
// packs, places, copies and fetches chunks handles frames too, and need not know what they hold.
#pragma once

#include <string_view>

#include "absl/status/statusor.h"
#include "proto/records.pb.h"

namespace evenfs {

inline bool IsLone(const pb::ChunkLocation& chunk) { return chunk.frame_length() == 0; }
inline bool IsDelta(const pb::ChunkLocation& chunk) { return chunk.base() != 0; }

pb::ChunkLocation FrameOf(const pb::ChunkLocation& chunk);
// Returns the location of the chunk that has these bytes of the frame's content.
pb::ChunkLocation PartOf(const pb::ChunkLocation& frame, uint32_t offset, uint32_t length);
// Returns the location of a chunk of `length` bytes, whose delta against `base` the frame holds.
pb::ChunkLocation DeltaIn(const pb::ChunkLocation& frame, uint64_t base, uint32_t length);
// Whether the two are parts of one frame.
bool ShareFrame(const pb::ChunkLocation& a, const pb::ChunkLocation& b);

// Whether the fields that place the chunk in its frame agree with each other.
bool FitsItsFrame(const pb::ChunkLocation& chunk);

// Returns the part of its frame's stored bytes that is charged to the chunk. It is in proportion to
// the chunk's length, but never 0, so that a stripe with a referenced chunk always has live bytes.
uint32_t StoredShare(const pb::ChunkLocation& chunk);

// Returns the chunk's part of `frame`, the content of its frame. For a delta, that is all of it.
// Fails with DataLoss if the chunk is marked as corrupt, or the content has the wrong length.
absl::StatusOr<std::string_view> CutOut(const pb::ChunkLocation& chunk, std::string_view frame);

}  // namespace evenfs
