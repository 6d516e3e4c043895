#pragma once

#include "backup/chunk_catalog.h"
#include "common/stripe/read/chunk_reader.h"

namespace evenfs::backup {

// Fetches frames as they are stored, and checks their chunks against their fingerprints, which no
// ordinary read does. Thread-safe.
class FrameChecker {
 public:
  // Sees the content of a chunk that is right. It is valid only during the call.
  using Visit = std::function<void(const DescribedChunk& chunk, std::string_view content)>;

  struct Verdict {
    enum Kind : uint8_t {
      kRight,
      // The frame's shard has wrong bytes that pass their checksums, and parity gave the right
      // ones.
      kForged,
      kWrong,      // Parity agrees with the wrong bytes.
      kUndecided,  // The bytes are wrong, and the other shards cannot be read.
    };

    bool is_right() const { return kind == kRight || kind == kForged; }

    Kind kind = kRight;
    std::vector<ChunkId> wrong;
  };

  // `cipher` is null for a plain volume.
  FrameChecker(NodeDirectory& nodes, const ChunkCipher* cipher, std::function<bool()> cancelled)
      : nodes_(nodes),
        cipher_(cipher),
        cancelled_(std::move(cancelled)),
        reader_(nodes, /*hedge=*/false) {}

  // Returns the stored bytes of each frame, checked against its CRC. It keeps to the link's window
  // and its bandwidth limit, and fills about a quarter of the window.
  std::vector<absl::StatusOr<Buffer>> Fetch(std::span<const Frame> frames);

  // `base` is the content of the base, if the frame holds a delta. If the frame is forged, `stored`
  // is replaced by the right bytes. `visit` may be null, and sees each chunk at most once.
  Verdict Check(const Frame& frame, Buffer& stored, std::string_view base, const Visit& visit);

 private:
  // Returns those of `suspects` that are wrong.
  std::vector<const DescribedChunk*> FindWrong(const Frame& frame,
                                               std::span<const DescribedChunk* const> suspects,
                                               std::string_view stored, std::string_view base,
                                               const Visit& visit) const;
  absl::StatusOr<Buffer> DecodeFromOthers(const Frame& frame);

  NodeDirectory& nodes_;
  const ChunkCipher* const cipher_;
  const std::function<bool()> cancelled_;
  ChunkReader reader_;
};

}  // namespace evenfs::backup
