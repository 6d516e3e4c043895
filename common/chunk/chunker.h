#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>

#include "proto/records.pb.h"

namespace evenfs {

inline constexpr uint32_t kSmallestChunkSetting = 512;
inline constexpr uint32_t kLargestChunkSetting = 1 << 20;
inline constexpr uint32_t kLargestChunkBytes = 4 * kLargestChunkSetting;

// Decides where chunks end. The cuts are part of the stored format in all but name: other cuts
// would still read back, but share nothing with what a volume holds. Immutable.
class Chunker {
 public:
  // CDC is FastCDC with normalised chunking, between a quarter of `chunk_bytes` and four times it.
  Chunker(pb::Chunking chunking, uint32_t chunk_bytes);

  // The length of the chunk that `data` starts with, or 0 if only more data can tell. Fixed-size
  // chunks are aligned in the file, in which `data` lies at `file_offset`.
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
