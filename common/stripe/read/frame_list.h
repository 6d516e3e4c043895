#pragma once

#include <tuple>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "common/base/buffer.h"
#include "common/stripe/read/chunk_reader.h"

namespace evenfs {

// Identifies the result of fetching a frame. Stored bytes never change, so neither does that.
using FrameKey = std::tuple<uint64_t, uint32_t, uint32_t, ChunkId>;
FrameKey KeyOf(const StoredChunk& frame);

// The distinct frames that must be fetched to read some chunks, with those of their bases. Each is
// described as a lone chunk, so that a ChunkReader can read it. A chunk that a node must extract
// stands for itself.
class FrameList {
 public:
  // Indexes into frames(). They are equal unless the chunk has to be rebuilt from a delta.
  struct Sources {
    size_t own = 0;
    size_t base = 0;
  };

  Sources Add(const StoredChunk& chunk);

  const std::vector<StoredChunk>& frames() const { return frames_; }
  size_t IndexOf(const StoredChunk& frame) const { return indexes_.at(KeyOf(frame)); }
  uint64_t content_bytes() const { return content_bytes_; }
  uint64_t stored_bytes() const { return stored_bytes_; }

 private:
  size_t AddFrameOf(const StoredChunk& chunk);

  std::vector<StoredChunk> frames_;
  absl::flat_hash_map<FrameKey, size_t> indexes_;
  uint64_t content_bytes_ = 0;
  uint64_t stored_bytes_ = 0;
};

// Returns a chunk's content, given the content of the two frames that FrameList::Add has named for
// it. The result points into `own`, or into `rebuilt` for a delta.
absl::StatusOr<std::string_view> Assemble(const StoredChunk& chunk, std::string_view own,
                                          std::string_view base, Buffer& rebuilt);

// Receives the content of the chunk at `index`, which is valid only during the call.
using ContentSink = std::function<void(size_t index, absl::StatusOr<std::string_view> content)>;

// Reads the content of chunks of any kind. Calls `sink` once for each chunk, in any order. It asks
// for a bounded amount of frames at a time, and keeps of each only what a delta still needs.
void ReadContent(ChunkReader& reader, std::span<const StoredChunk> chunks,
                 const std::function<bool()>& cancelled, const ContentSink& sink);

}  // namespace evenfs
