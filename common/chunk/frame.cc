#include "common/chunk/frame.h"

#include <algorithm>
#include <tuple>

#include "common/chunk/chunker.h"

namespace evenfs {

pb::ChunkLocation FrameOf(const pb::ChunkLocation& chunk) {
  pb::ChunkLocation frame = chunk;
  if (IsLone(chunk)) return frame;
  frame.set_length(chunk.frame_length());
  frame.clear_frame_length();
  frame.clear_frame_offset();
  frame.clear_base();
  frame.clear_corrupt();
  return frame;
}

pb::ChunkLocation PartOf(const pb::ChunkLocation& frame, uint32_t offset, uint32_t length) {
  pb::ChunkLocation chunk = frame;
  if (length == frame.length()) return chunk;
  chunk.set_frame_length(frame.length());
  chunk.set_frame_offset(offset);
  chunk.set_length(length);
  return chunk;
}

pb::ChunkLocation DeltaIn(const pb::ChunkLocation& frame, uint64_t base, uint32_t length) {
  pb::ChunkLocation chunk = frame;
  chunk.set_frame_length(frame.length());
  chunk.set_length(length);
  chunk.set_base(base);
  return chunk;
}

bool ShareFrame(const pb::ChunkLocation& a, const pb::ChunkLocation& b) {
  const auto frame = [](const pb::ChunkLocation& each) {
    return std::tuple(each.stripe(), each.shard(), each.offset(), each.stored_length(),
                      each.codec(), each.crc32c(), each.frame_length(), each.frame_salt());
  };
  return !IsLone(a) && !IsDelta(a) && !IsDelta(b) && frame(a) == frame(b);
}

bool FitsItsFrame(const pb::ChunkLocation& chunk) {
  if (IsLone(chunk)) return chunk.frame_offset() == 0 && !IsDelta(chunk);
  if (chunk.frame_length() > kMaxChunkBytes) return false;
  if (IsDelta(chunk)) return chunk.frame_offset() == 0;
  return chunk.length() < chunk.frame_length() &&
         uint64_t{chunk.frame_offset()} + chunk.length() <= chunk.frame_length();
}

uint32_t StoredShare(const pb::ChunkLocation& chunk) {
  if (IsLone(chunk) || IsDelta(chunk)) return chunk.stored_length();
  // Both ends are rounded in the same way, so the shares add up to the frame's stored length.
  const auto scaled = [&](uint64_t offset) {
    return offset * chunk.stored_length() / chunk.frame_length();
  };
  const uint64_t begin = chunk.frame_offset();
  return std::max(static_cast<uint32_t>(scaled(begin + chunk.length()) - scaled(begin)), 1U);
}

absl::StatusOr<std::string_view> CutOut(const pb::ChunkLocation& chunk, std::string_view frame) {
  if (chunk.corrupt()) return absl::DataLossError("a chunk does not match its fingerprint");
  if (!FitsItsFrame(chunk) ||
      frame.size() != (IsLone(chunk) ? chunk.length() : chunk.frame_length())) {
    return absl::DataLossError("a chunk lies outside its frame");
  }
  return IsDelta(chunk) ? frame : frame.substr(chunk.frame_offset(), chunk.length());
}

}  // namespace evenfs
