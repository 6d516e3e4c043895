#pragma once

#include <atomic>
#include <deque>
#include <map>
#include <memory>
#include <set>
#include <span>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "common/base/lru_cache.h"
#include "common/base/thread_pool.h"
#include "common/stripe/read/frame_list.h"
#include "common/stripe/stored_chunk.h"

namespace evenfs::client {

// Reads the frames of a FrameList from the nodes, and caches their content in memory. Concurrent
// readers of a frame share one fetch. Thread-safe.
//
// Fetches are limited by the downlink's transfer window. Reads that a program is waiting for are
// admitted in order of arrival, and no prefetch starts while one of them is waiting for its turn. A
// failed fetch is not cached: every other reader that wanted the frame tries again itself, so one
// reader's cancellation or a failed prefetch never fails another.
class FrameCache {
 public:
  using Content = std::shared_ptr<const Buffer>;

  // The limit on the bytes that are queued for prefetching or being prefetched.
  static constexpr uint64_t kPrefetchBytes = 48 << 20;

  FrameCache(NodeDirectory& nodes, bool hedge, const ChunkCipher* cipher,
             LocalChunkCache* local_cache);
  ~FrameCache();

  // Returns the content of each frame, in order. Fails with Cancelled if `caller` is cancelled
  // during a wait or a fetch. The timeout of `caller` is ignored, because every call to a node has
  // its own.
  absl::StatusOr<std::vector<Content>> Get(std::span<const StoredChunk> frames,
                                           const Deadline& caller);

  // Queues the frames to be read in the background when the link has spare capacity. Frames beyond
  // kPrefetchBytes are ignored.
  void Prefetch(std::span<const StoredChunk> frames);
  // How many bytes of content are worth reading ahead at the link's current speed.
  uint64_t reach() const;

 private:
  // A read in progress. Guarded by the cache's mutex.
  struct Slot {
    bool done = false;
    Buffer content;  // Empty if the read failed.
  };

  // The frames that one call of Get is fetching.
  struct Demand {
    uint64_t bytes = 0;
    absl::Time began;
  };

  // Returns how many bytes a call of Get may fetch now, or 0 if it must wait. Fetches that have
  // stalled do not count, so that they block no others.
  uint64_t AllowanceFor(uint64_t call_number) const ABSL_SHARED_LOCKS_REQUIRED(mutex_);
  // Returns the frame's slot, which is already done if the frame is cached. If it creates the slot,
  // it adds the frame to `claimed`, and the caller must then Read it.
  std::shared_ptr<Slot> Claim(const StoredChunk& frame, std::vector<StoredChunk>& claimed)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Waits for this call's turn, and fills the empty `slots` in order until the window is full.
  // Returns the frames that the caller must Read.
  absl::StatusOr<std::vector<StoredChunk>> ClaimInTurn(std::span<const StoredChunk> frames,
                                                       std::vector<std::shared_ptr<Slot>>& slots,
                                                       uint64_t call_number,
                                                       const Deadline& caller);
  // Fetches the claimed frames, marks all their slots as done, and returns the first failure. The
  // caller must already have counted their bytes with TransferWindow::Begin.
  absl::Status Read(std::span<const StoredChunk> claimed, const std::function<bool()>& cancelled);
  // The number of bytes in flight up to which prefetches may start.
  uint64_t Depth() const;
  // Starts to fetch as many queued frames as Depth allows.
  void StartPrefetches() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  TransferWindow& window_;
  const NodeLoads& loads_;
  ChunkReader reader_;
  std::atomic<bool> stopping_ = false;
  // Recent frames' content, divided by what crossed the link for it.
  std::atomic<double> expansion_ = 1;
  std::atomic<uint64_t> last_call_number_ = 0;
  absl::Mutex mutex_;
  LruCache<FrameKey, std::shared_ptr<Slot>> finished_ ABSL_GUARDED_BY(mutex_);
  absl::flat_hash_map<FrameKey, std::shared_ptr<Slot>> reading_ ABSL_GUARDED_BY(mutex_);
  std::deque<StoredChunk> queued_ ABSL_GUARDED_BY(mutex_);
  uint64_t prefetching_bytes_ ABSL_GUARDED_BY(mutex_) = 0;  // Queued, or being read.
  std::set<uint64_t> waiting_ ABSL_GUARDED_BY(mutex_);  // Calls of Get with frames yet to claim.
  std::map<uint64_t, Demand> demands_ ABSL_GUARDED_BY(mutex_);  // By the call that is reading them.
  ThreadPool prefetchers_;
};

}  // namespace evenfs::client
