#include "common/chunk/framer.h"

#include <algorithm>

namespace evenfs {

// Small chunks are chosen for data that is changed and read in small pieces, so they get smaller
// frames.
uint32_t FrameBytesFor(const pb::VolumeOptions& options) {
  constexpr uint32_t kMaxFrameBytes = 512 * kKiB;
  constexpr uint32_t kChunksInFrame = 16;
  if (options.zstd_level() == 0) return 0;
  return std::min(kMaxFrameBytes, kChunksInFrame * options.chunk_bytes());
}

void Framer::Add(uint32_t number, std::string_view content) {
  if (content.size() >= limit_ || LooksRandom(content)) return AddAlone(number, content);
  if (content_.size() + content.size() > limit_) Flush();
  content_ += content;
  members_.push_back({number, static_cast<uint32_t>(content.size())});
}

void Framer::AddAlone(uint32_t number, std::string_view content) {
  sink_({PackChunk(content, zstd_level_), {{number, static_cast<uint32_t>(content.size())}}});
}

void Framer::Flush() {
  if (!members_.empty()) Pack(content_, members_);
  content_.clear();
  members_.clear();
}

void Framer::Pack(std::string_view content, std::span<const PackedFrame::Member> members) {
  PackedChunk packed = PackChunk(content, zstd_level_);
  if (members.size() == 1 || packed.bytes.size() <= kMaxStoredFrameBytes) {
    if (packed.bytes.size() < kMaxStoredFrameBytes / 3) limit_ = max_bytes_;
    return sink_({std::move(packed), {members.begin(), members.end()}});
  }
  const std::span first = members.first(members.size() / 2);
  size_t middle = 0;
  for (const PackedFrame::Member& member : first) middle += member.length;
  Pack(content.substr(0, middle), first);
  Pack(content.substr(middle), members.subspan(first.size()));
  limit_ = std::min(max_bytes_, kMaxStoredFrameBytes);
}

}  // namespace evenfs
