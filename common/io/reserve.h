#pragma once

#include "absl/synchronization/mutex.h"
#include "common/io/disk.h"

namespace evenfs {

// A file that holds some of a disk's room, so that deleting can go on when others have filled the
// disk. Thread-safe.
class Reserve {
 public:
  // Takes the room if there is any.
  Reserve(Path path, uint64_t bytes);

  // Whether the room is held, now or already.
  bool Refill();
  // Whether there was anything to give back to the disk.
  bool Release();

 private:
  const Path path_;
  const uint64_t bytes_;
  absl::Mutex mutex_;
  bool held_ ABSL_GUARDED_BY(mutex_) = false;
};

}  // namespace evenfs
