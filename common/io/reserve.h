#pragma once

#include <atomic>

#include "absl/synchronization/mutex.h"
#include "common/io/disk.h"

namespace evenfs {

// A file that holds some of a disk's room, so that deleting can go on when others have filled the
// disk. Thread-safe.
class Reserve {
 public:
  // Takes over what an earlier process has left in the file, and asks for no more.
  Reserve(Disk& disk, Path path);

  // It never waits for the disk.
  uint64_t held_bytes() const { return held_bytes_; }

  // Whether so much is held, now or already. If the disk lacks the room, what was held stays so.
  bool Hold(uint64_t bytes);
  // Gives all of it back to the disk, and says whether there was any.
  bool Release();
  // Gives back as much as it takes to write `bytes` to a disk that shows `free_bytes`. If it has
  // too little for that, it gives nothing and returns false.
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
