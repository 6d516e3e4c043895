#pragma once

#include <atomic>

#include "absl/synchronization/mutex.h"
#include "common/base/descriptor.h"
#include "common/io/disk.h"
#include "common/stripe/read/chunk_reader.h"
#include "common/stripe/stored_chunk.h"

namespace evenfs::client {

// A cache of frames on the local disk, in the form that the nodes store: compressed and perhaps
// encrypted. It is one file of a fixed size, with an index and a ring buffer in which new frames
// overwrite the oldest. Thread-safe.
//
// The file is never synced or trusted. A frame is returned only if it matches the checksum from the
// server, so damage or a concurrent overwrite causes only a miss.
class DiskCache final : public LocalChunkCache {
 public:
  // Allocates the whole file now, so that the cache cannot fill the journal's disk later. An
  // existing file of another size is emptied. If `bytes` is 0, removes the file and returns null.
  static absl::StatusOr<std::unique_ptr<DiskCache>> Open(const Path& path, uint64_t bytes);

  std::optional<std::string> Find(const StoredChunk& chunk) override;
  void Keep(const StoredChunk& chunk, std::string_view stored) override;

 private:
  struct Slot {
    ChunkId chunk{};
    uint64_t position = 0;  // A logical offset, which keeps growing when the ring wraps around.
  };
  using Bucket = std::array<Slot, 4>;

  DiskCache(Descriptor file, uint64_t bytes);

  uint64_t BucketOffset(ChunkId chunk) const;
  uint64_t DataOffset(uint64_t position) const { return ring_offset_ + position % ring_bytes_; }
  // These return true on success. Only the first failure is logged.
  bool ReadAt(uint64_t offset, std::span<char> out);
  bool WriteAt(uint64_t offset, std::string_view bytes);
  bool Succeeded(ssize_t result, size_t wanted);

  const Descriptor file_;
  const uint64_t buckets_;
  const uint64_t ring_offset_;
  const uint64_t ring_bytes_;
  std::atomic<bool> has_failed_ = false;
  absl::Mutex writing_;
  std::atomic<uint64_t> head_ = 0;  // Where the next chunk goes. Changed under `writing_`.
};

}  // namespace evenfs::client
