#pragma once

#include "common/chunk/chunker.h"

namespace evenfs {

// Walks along one file, and tells chunks from zeros and from the framing of a tar stream. A
// member's content is cut as it would be in a file of its own, so the two share their chunks.
//
// Its choices decide only what is shared: whatever the bytes are, the pieces cover them exactly.
// A copy goes on from where the original had got to.
class Splitter {
 public:
  enum class Kind : uint8_t {
    kChunk,
    kZeros,
    kFraming,  // Headers and padding, which are gathered into chunks of their own.
  };
  struct Piece {
    Kind kind = Kind::kChunk;
    size_t length = 0;
  };

  explicit Splitter(const Chunker& chunker) : chunker_(&chunker) {}

  static size_t Lookahead(const Chunker& chunker);
  // Whether the framing gathered so far, of which `latest` is the end, makes a chunk.
  static bool IsGathered(size_t bytes, std::string_view latest);

  // The piece that `data`, which lies at `offset` in the file, starts with. It must have the bytes
  // that Lookahead says, or else all that there are, and at least one.
  Piece Next(std::string_view data, uint64_t offset);

 private:
  size_t FramingAt(std::string_view data, uint64_t offset);
  size_t ZerosAt(std::string_view data, uint64_t offset);

  const Chunker* chunker_;
  // Of the latest member.
  uint64_t content_begin_ = 0;
  uint64_t content_end_ = 0;
  uint64_t zeros_end_ = UINT64_MAX;
};

}  // namespace evenfs
