#pragma once

#include <vector>

#include "absl/container/flat_hash_map.h"
#include "common/chunk/chunker.h"
#include "common/chunk/fingerprint.h"
#include "common/io/disk.h"

namespace evenfs::tools {

// A series of backups, chunked and compressed as a mount would. It keeps the chunks' lengths, but
// not their content.
class Corpus {
 public:
  struct Chunk {
    uint32_t length = 0;
    uint32_t stored_length = 0;
    uint32_t arc = 0;
  };
  struct File {
    uint64_t directory = 0;
    uint64_t size = 0;
    std::vector<uint32_t> chunks;  // Indexes into chunks(), which is in order of first occurrence.
  };
  using Backup = std::vector<File>;

  // Leaves out files that are smaller than `min_bytes`.
  Corpus(const pb::VolumeOptions& options, uint64_t min_bytes)
      : chunker_(options.chunking(), options.chunk_bytes()),
        zstd_level_(options.zstd_level()),
        min_bytes_(std::max<uint64_t>(min_bytes, 1)) {}

  // Adds one backup: the files in a directory or in a tarball. With `whole`, a `path` that is not a
  // directory is added as a single file, and is not unpacked.
  absl::Status Add(const Path& path, bool whole);

  const std::vector<Backup>& backups() const { return backups_; }
  const std::vector<Chunk>& chunks() const { return chunks_; }

 private:
  // Reads some bytes into the buffer, and returns their number, which is 0 at the end of the file.
  using Source = std::function<absl::StatusOr<size_t>(std::span<char>)>;

  absl::Status AddDirectory(const Path& path);
  absl::Status AddTarball(const Path& path);
  absl::Status AddFile(const Path& path);
  absl::Status AddContent(const Path& name, const Source& source);
  uint32_t InternChunk(std::string_view content);

  const Chunker chunker_;
  const uint32_t zstd_level_;
  const uint64_t min_bytes_;
  std::vector<char> buffer_ = std::vector<char>(2 * size_t{kMaxChunkBytes});
  absl::flat_hash_map<Fingerprint, uint32_t> numbers_;
  std::vector<Chunk> chunks_;
  std::vector<Backup> backups_;
};

}  // namespace evenfs::tools
