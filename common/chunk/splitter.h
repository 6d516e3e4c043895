#pragma once

#include "common/chunk/chunker.h"

namespace evenfs {

// Splits one file, from front to back, into chunks, runs of zeros and tar framing. The content of a
// tar member is chunked as it would be in a file of its own, so that the two share their chunks.
//
// The splitter's choices affect only deduplication: whatever the bytes are, the pieces cover them
// exactly. A copy of a Splitter continues from the position of the original.
class Splitter {
 public:
  enum class Kind : uint8_t {
    kChunk,
    kZeros,
    kFraming,  // Tar headers and padding, which the caller gathers into separate chunks.
  };
  struct Piece {
    Kind kind = Kind::kChunk;
    size_t length = 0;
  };

  explicit Splitter(const Chunker& chunker) : chunker_(&chunker) {}

  // Returns how many bytes Next needs to see.
  static size_t Lookahead(const Chunker& chunker);
  // Returns true if the `bytes` of framing gathered so far should now become a chunk. `latest` is
  // the piece of framing that was added last.
  static bool IsGathered(size_t bytes, std::string_view latest);

  // Returns the piece that `data` starts with. `offset` is the position of `data` in the file.
  // `data` must not be empty, and must hold at least Lookahead bytes or else all that remain.
  Piece Next(std::string_view data, uint64_t offset);

 private:
  size_t FramingAt(std::string_view data, uint64_t offset);
  size_t ZerosAt(std::string_view data, uint64_t offset);

  const Chunker* chunker_;
  // The file offsets at which the content of the latest tar member begins and ends.
  uint64_t content_begin_ = 0;
  uint64_t content_end_ = 0;
  uint64_t zeros_end_ = UINT64_MAX;
};

}  // namespace evenfs
