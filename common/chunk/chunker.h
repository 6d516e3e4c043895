#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>

#include "proto/records.pb.h"

namespace evenfs {

inline constexpr uint32_t kMinChunkSetting = 512;
inline constexpr uint32_t kMaxChunkSetting = 1 << 20;
inline constexpr uint32_t kMaxChunkBytes = 4 * kMaxChunkSetting;

// Finds chunk boundaries. The boundaries are in effect part of the stored format: if they changed,
// files would still read back, but new data would not deduplicate against what a volume already
// holds. Immutable.
class Chunker {
 public:
  // Content-defined chunking uses FastCDC with normalised chunking. Its chunks are between a
  // quarter of `chunk_bytes` and four times `chunk_bytes` long.
  Chunker(pb::Chunking chunking, uint32_t chunk_bytes);

  // Returns the length of the chunk that `data` starts with, or 0 if more data is needed to find
  // its end. `file_offset` is the position of `data` in its file; fixed-size chunks are aligned to
  // the start of the file.
  size_t Cut(std::string_view data, uint64_t file_offset) const;

  bool fixed() const { return fixed_; }
  size_t max_bytes() const { return max_bytes_; }

 private:
  bool fixed_;
  size_t min_bytes_;
  size_t normal_bytes_;
  size_t max_bytes_;
  uint64_t strict_limit_;
  uint64_t loose_limit_;
};

}  // namespace evenfs
