#pragma once

#include <atomic>

#include "absl/synchronization/mutex.h"
#include "common/base/descriptor.h"
#include "common/io/disk.h"
#include "common/stripe/read/chunk_reader.h"
#include "common/stripe/stored_chunk.h"

namespace evenfs::fuse {

// Chunks as the nodes store them, compressed and perhaps encrypted, in one file of a fixed size: an
// index, and a ring in which the newest overwrite the oldest. Nothing in it is trusted or synced.
// A chunk counts only if it has the checksum that the server gives, so any damage is a miss.
// Thread-safe.
class DiskCache final : public ChunkShelf {
 public:
  // Takes all its room now, so that it never fills the journal's disk. A file of another size is
  // emptied. With a size of 0 it removes the file, and gives null.
  static absl::StatusOr<std::unique_ptr<DiskCache>> Open(const Path& path, uint64_t bytes);

  std::optional<std::string> Find(const StoredChunk& chunk) override;
  void Keep(const StoredChunk& chunk, std::string_view stored) override;

 private:
  struct Slot {
    ChunkId chunk{};
    uint64_t position = 0;  // Counted through all the turns of the ring.
  };
  using Bucket = std::array<Slot, 4>;

  DiskCache(Descriptor file, uint64_t bytes);

  uint64_t BucketOffset(ChunkId chunk) const;
  uint64_t DataOffset(uint64_t position) const { return ring_offset_ + position % ring_bytes_; }
  // These say whether they succeeded, and log the first failure.
  bool ReadAt(uint64_t offset, std::span<char> out);
  bool WriteAt(uint64_t offset, std::string_view bytes);
  bool Succeeded(ssize_t result, size_t wanted);

  const Descriptor file_;
  const uint64_t buckets_;
  const uint64_t ring_offset_;
  const uint64_t ring_bytes_;
  std::atomic<bool> has_failed_ = false;
  absl::Mutex writing_;
  std::atomic<uint64_t> head_ = 0;  // Where the next chunk goes. It is changed under the mutex.
};

}  // namespace evenfs::fuse
