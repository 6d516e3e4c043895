#pragma once

#include <atomic>
#include <set>

#include "absl/synchronization/mutex.h"
#include "client/batch/extent_map.h"
#include "common/base/deadline.h"

namespace evenfs::client {

// Decides how far to read ahead in one open file. Thread-safe.
//
// A read counts as sequential if it lies within a few MiB of the furthest point read, because the
// kernel issues reads concurrently and they arrive out of order. The read-ahead window grows in
// proportion to the bytes read sequentially, up to a limit, and a jump resets it. Files that are
// streamed at the same time share one budget, so that their prefetched chunks fit in the cache. The
// window advances in large steps, because each step costs a call to every node.
//
// Read-ahead only fills the FrameCache, which is keyed by the ids of immutable chunks. A wrong
// guess, or a change to the file, wastes bandwidth but cannot affect what a read returns.
class ReadAhead {
 public:
  // `streams` counts the files that are being read ahead.
  explicit ReadAhead(std::atomic<size_t>& streams) : streams_(streams) {}
  ~ReadAhead();

  // Records `read`, and returns the range to start prefetching, which is often empty. All streams
  // share `budget_bytes`.
  ByteRange Advance(ByteRange read, uint64_t file_size, uint64_t budget_bytes);

  // The kernel sends its own read-ahead requests along with the read that a program is waiting for,
  // and they can overtake it. To restore the order, each read calls Enter when it begins and Leave
  // when it ends. AwaitEarlier then waits for the reads at slightly lower offsets to end.
  void Enter(uint64_t offset);
  void Leave(uint64_t offset);
  absl::Status AwaitEarlier(uint64_t offset, const Deadline& caller);

 private:
  void SetStreaming(bool streaming) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  std::atomic<size_t>& streams_;
  absl::Mutex mutex_;
  std::multiset<uint64_t> entered_ ABSL_GUARDED_BY(mutex_);
  bool streaming_ ABSL_GUARDED_BY(mutex_) = false;
  uint64_t run_bytes_ ABSL_GUARDED_BY(mutex_) = 0;  // The bytes read since the last jump.
  uint64_t read_to_ ABSL_GUARDED_BY(mutex_) = 0;
  uint64_t fetched_to_ ABSL_GUARDED_BY(mutex_) = 0;
};

}  // namespace evenfs::client
