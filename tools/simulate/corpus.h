#pragma once

#include <vector>

#include "absl/container/flat_hash_map.h"
#include "common/chunk/chunker.h"
#include "common/chunk/fingerprint.h"
#include "common/io/disk.h"

namespace evenfs::tools {

// Successive backups, cut and compressed as a mount would. Only the lengths are kept.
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
    std::vector<uint32_t> chunks;  // Numbered in the order in which they first occur.
  };
  using Backup = std::vector<File>;

  // Leaves out files that are smaller than `least_bytes`.
  Corpus(const pb::VolumeOptions& options, uint64_t least_bytes)
      : chunker_(options.chunking(), options.chunk_bytes()),
        zstd_level_(options.zstd_level()),
        least_bytes_(std::max<uint64_t>(least_bytes, 1)) {}

  // Adds a directory's files, or a tarball's. With `whole`, a file is itself the backup.
  absl::Status Add(const Path& path, bool whole);

  const std::vector<Backup>& backups() const { return backups_; }
  const std::vector<Chunk>& chunks() const { return chunks_; }

 private:
  // Fills the buffer with some bytes, and says how many: 0 at the end.
  using Source = std::function<absl::StatusOr<size_t>(std::span<char>)>;

  absl::Status AddDirectory(const Path& path);
  absl::Status AddTarball(const Path& path);
  absl::Status AddFile(const Path& path);
  absl::Status Cut(const Path& name, const Source& source);
  uint32_t Number(std::string_view content);

  const Chunker chunker_;
  const uint32_t zstd_level_;
  const uint64_t least_bytes_;
  std::vector<char> buffer_ = std::vector<char>(2 * size_t{kLargestChunkBytes});
  absl::flat_hash_map<Fingerprint, uint32_t> numbers_;
  std::vector<Chunk> chunks_;
  std::vector<Backup> backups_;
};

}  // namespace evenfs::tools
