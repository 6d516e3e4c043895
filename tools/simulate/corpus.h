#pragma once

#include <vector>

#include "common/chunk/chunker.h"
#include "common/io/disk.h"
#include "tools/simulate/chunk_store.h"

namespace evenfs::tools {

// A series of backups, chunked and packed into frames as a mount would. It keeps the lengths, but
// not the content.
class Corpus {
 public:
  struct Frame {
    uint32_t stored_length = 0;
    uint32_t arc = 0;
  };
  // One chunk of a file, and the frame that a read of it fetches.
  struct Piece {
    uint32_t length = 0;
    uint32_t frame = 0;  // An index into frames(), which is in order of first occurrence.
  };
  struct File {
    uint64_t directory = 0;
    uint64_t size = 0;
    std::vector<Piece> pieces;
  };
  using Backup = std::vector<File>;

  // Leaves out files that are smaller than `min_bytes`.
  Corpus(const pb::VolumeOptions& options, ChunkStore::Forms forms, uint64_t min_bytes)
      : chunker_(options.chunking(), options.chunk_bytes()),
        min_bytes_(std::max<uint64_t>(min_bytes, 1)),
        store_(options, forms) {}

  // Adds one backup: the files in a directory or in a tarball. With `whole`, a `path` that is not a
  // directory is added as a single file, and is not unpacked.
  absl::Status Add(const Path& path, bool whole);

  const std::vector<Backup>& backups() const { return backups_; }
  const std::vector<Frame>& frames() const { return frames_; }
  uint64_t deduplicated_bytes() const { return store_.distinct_bytes(); }

 private:
  // Reads some bytes into the buffer, and returns their number, which is 0 at the end of the file.
  using Source = std::function<absl::StatusOr<size_t>(std::span<char>)>;

  absl::Status AddDirectory(const Path& path);
  absl::Status AddTarball(const Path& path);
  absl::Status AddFile(const Path& path);
  absl::Status AddContent(const Path& name, const Source& source);
  // Until this is called, the pieces of the last backup have chunk numbers in place of frames.
  void AssignFrames();

  const Chunker chunker_;
  const uint64_t min_bytes_;
  std::vector<char> buffer_ = std::vector<char>(2 * size_t{kMaxChunkBytes});
  ChunkStore store_;
  absl::flat_hash_map<uint32_t, uint32_t> frame_indexes_;  // By the store's number for the frame.
  std::vector<Frame> frames_;
  std::vector<Backup> backups_;
};

}  // namespace evenfs::tools
