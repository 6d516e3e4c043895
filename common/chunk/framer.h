#pragma once

#include <functional>
#include <span>
#include <string>
#include <vector>

#include "common/base/units.h"
#include "common/chunk/codec.h"

namespace evenfs {

// A small read fetches a whole frame, or two if it crosses from one to the next. So a frame of
// several chunks is stored in at most this many bytes.
inline constexpr uint32_t kMaxStoredFrameBytes = 240 * kKiB;

// Returns the most content that a frame of several chunks has on a volume with these options, or 0
// if frames would gain nothing.
uint32_t FrameBytesFor(const pb::VolumeOptions& options);

struct PackedFrame {
  struct Member {
    uint32_t number = 0;  // Whatever the caller knows the chunk by.
    uint32_t length = 0;
  };

  PackedChunk packed;
  std::vector<Member> members;  // In the order of their content.
};

// Packs a sequence of chunks into frames. A chunk that looks random gets a frame of its own, since
// sharing one would save nothing. Not thread-safe.
class Framer {
 public:
  using Sink = std::function<void(PackedFrame)>;

  // With a `frame_bytes` of 0, every chunk is packed alone.
  Framer(uint32_t frame_bytes, uint32_t zstd_level, Sink sink)
      : max_bytes_(frame_bytes), zstd_level_(zstd_level), sink_(std::move(sink)) {}

  void Add(uint32_t number, std::string_view content);
  void AddAlone(uint32_t number, std::string_view content);
  // Packs the chunks that are still waiting for their frame to fill.
  void Flush();

 private:
  void Pack(std::string_view content, std::span<const PackedFrame::Member> members);

  const uint32_t max_bytes_;
  const uint32_t zstd_level_;
  const Sink sink_;
  uint32_t limit_ = max_bytes_;  // Is lowered while the content compresses badly.
  std::string content_;
  std::vector<PackedFrame::Member> members_;
};

}  // namespace evenfs
