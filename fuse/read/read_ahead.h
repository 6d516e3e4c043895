#pragma once

#include <atomic>

#include "absl/synchronization/mutex.h"
#include "client/batch/extent_map.h"

namespace evenfs::fuse {

// Decides how far to read ahead of one open file: nothing for a reader that jumps about, and more
// the longer one goes straight on. Thread-safe.
class ReadAhead {
 public:
  // `streams` counts the files that are being read ahead, which share `budget_bytes`.
  ReadAhead(std::atomic<size_t>& streams, uint64_t budget_bytes)
      : streams_(streams), budget_bytes_(budget_bytes) {}
  ~ReadAhead();

  // What to start fetching now that `read` is wanted. Often nothing.
  ByteRange Advance(ByteRange read, uint64_t file_size);

 private:
  void SetStreaming(bool streaming) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  std::atomic<size_t>& streams_;
  const uint64_t budget_bytes_;
  absl::Mutex mutex_;
  bool streaming_ ABSL_GUARDED_BY(mutex_) = false;
  uint64_t run_bytes_ ABSL_GUARDED_BY(mutex_) = 0;  // Read since the last jump.
  uint64_t read_to_ ABSL_GUARDED_BY(mutex_) = 0;
  uint64_t fetched_to_ ABSL_GUARDED_BY(mutex_) = 0;
};

}  // namespace evenfs::fuse
