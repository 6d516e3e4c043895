#pragma once

#include <vector>

#include "absl/container/flat_hash_map.h"
#include "common/chunk/base_search.h"
#include "common/chunk/fingerprint.h"
#include "common/chunk/framer.h"

namespace evenfs::tools {

// Models how a volume stores chunks, with the code that a mount and the server use to make frames
// and to find bases. It keeps no content, so it cannot make deltas. It assumes that each chunk with
// a base in an earlier backup gets one, and that reading the chunk costs only the base's frame.
class ChunkStore {
 public:
  struct Forms {
    bool frames = true;
    bool deltas = true;
  };
  struct Frame {
    uint32_t number = 0;
    uint32_t stored_length = 0;
    uint32_t arc = 0;
  };

  ChunkStore(const pb::VolumeOptions& options, Forms forms);
  ChunkStore(const ChunkStore&) = delete;
  ChunkStore& operator=(const ChunkStore&) = delete;

  // Returns the chunk's number.
  uint32_t Add(std::string_view content);
  void EndBackup();

  // The chunk's backup must have ended.
  const Frame& FrameToRead(uint32_t chunk) const {
    return frames_[chunks_[chunks_[chunk].base].frame];
  }
  uint64_t distinct_bytes() const { return distinct_bytes_; }

 private:
  struct Chunk {
    uint32_t base = 0;  // The chunk itself, unless it is a delta.
    uint32_t frame = 0;
    uint32_t arc = 0;
    Sketch sketch{};
  };

  void Keep(const PackedFrame& frame);

  const bool makes_deltas_;
  Framer framer_;
  BaseSearch search_;
  absl::flat_hash_map<Fingerprint, uint32_t> numbers_;
  absl::flat_hash_map<uint32_t, ChunkId> sketch_index_;
  std::vector<Chunk> chunks_{1};  // No chunk has the number 0.
  size_t committed_ = 1;          // The chunks from here on are those of the current backup.
  std::vector<Frame> frames_;
  uint64_t distinct_bytes_ = 0;
};

}  // namespace evenfs::tools
