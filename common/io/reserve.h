#pragma once

#include <atomic>

#include "absl/synchronization/mutex.h"
#include "common/io/disk.h"

namespace evenfs {

// A file that holds back some disk space. The space can be released so that deletions can still be
// recorded when other programs have filled the disk. Thread-safe.
class Reserve {
 public:
  // Adopts the file at the size at which an earlier process left it. Allocates no space.
  Reserve(Disk& disk, Path path);

  // Never waits for the disk.
  uint64_t held_bytes() const { return held_bytes_; }

  // Resizes the reserve to `bytes`, and returns true on success. If the disk lacks the space, the
  // reserve keeps its size.
  bool Hold(uint64_t bytes);
  // Releases the whole reserve. Returns true if that freed any space.
  bool Release();
  // Releases just enough space to write `bytes` to a disk that has `free_bytes` free. If the
  // reserve is too small for that, releases nothing and returns false.
  bool MakeRoom(uint64_t bytes, uint64_t free_bytes);

 private:
  bool Resize(uint64_t bytes) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  Disk& disk_;
  const Path path_;
  std::atomic<uint64_t> held_bytes_ = 0;
  absl::Mutex mutex_;
  absl::Status last_failure_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs
