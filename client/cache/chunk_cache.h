#pragma once

#include <atomic>
#include <memory>
#include <span>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "common/base/lru_cache.h"
#include "common/base/thread_pool.h"
#include "common/stripe/read/chunk_reader.h"
#include "common/stripe/stored_chunk.h"

namespace evenfs::fuse {

// The content of chunks: read from the nodes once however many want it, and kept for a while.
// Thread-safe.
class ChunkCache {
 public:
  using Content = std::shared_ptr<const Buffer>;

  // How much may be on its way that no reader has asked for yet.
  static constexpr uint64_t kPrefetchBytes = 48 << 20;

  ChunkCache(NodeDirectory& nodes, bool hedge, const ChunkCipher* cipher, ChunkShelf* shelf);
  ~ChunkCache();

  // One content for each chunk. Of `caller` only the cancellation counts, for every call to a node
  // has a timeout of its own.
  absl::StatusOr<std::vector<Content>> Get(std::span<const StoredChunk* const> chunks,
                                           const Deadline& caller);

  // Starts reading in the background, as far as the bound on that allows.
  void Prefetch(std::span<const StoredChunk* const> chunks);

 private:
  // A read in progress. Guarded by the cache's mutex.
  struct Slot {
    bool done = false;
    Buffer content;  // Empty if the read failed.
  };

  // The chunk's slot, which is done if the chunk is here. A new one's chunk is added to `claimed`.
  std::shared_ptr<Slot> Claim(const StoredChunk& chunk, std::vector<StoredChunk>& claimed)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Finishes the slots of all the chunks, and returns the first failure.
  absl::Status Read(std::span<const StoredChunk> claimed, const std::function<bool()>& cancelled);
  void Submit(std::vector<StoredChunk> job, uint64_t bytes) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  ChunkReader reader_;
  std::atomic<bool> stopping_ = false;
  absl::Mutex mutex_;
  LruCache<ChunkId, std::shared_ptr<Slot>> finished_ ABSL_GUARDED_BY(mutex_);
  absl::flat_hash_map<ChunkId, std::shared_ptr<Slot>> reading_ ABSL_GUARDED_BY(mutex_);
  uint64_t prefetching_bytes_ ABSL_GUARDED_BY(mutex_) = 0;
  ThreadPool prefetchers_;
};

}  // namespace evenfs::fuse
