#pragma once

#include <algorithm>

#include "absl/synchronization/mutex.h"
#include "common/base/clock.h"
#include "common/base/units.h"

namespace evenfs::client {

// Limits the bytes that a client fetches to get the bases of deltas, so that it stops where that
// does not pay. The budget grows with what deltas save. It also grows a little with all that is
// stored, so the client notices when deltas begin to pay again. Thread-safe.
class BaseBudget {
 public:
  // Returns false, and takes nothing, if too little is left.
  bool Spend(uint64_t bytes) {
    const absl::MutexLock lock(&mutex_);
    if (bytes > bytes_) return false;
    bytes_ -= bytes;
    return true;
  }
  void NoteSaved(uint64_t bytes) { Add(bytes * kFetchedForEachSaved); }
  void NoteStored(uint64_t bytes) { Add(bytes / kStoredForEachFetched); }

  // After a fetch has stalled, no bases are sought for a while.
  void NoteStall() {
    const absl::MutexLock lock(&mutex_);
    resumes_ = MonotonicNow() + absl::Minutes(1);
  }
  bool is_suspended() const {
    const absl::MutexLock lock(&mutex_);
    return MonotonicNow() < resumes_;
  }

 private:
  static constexpr uint64_t kFetchedForEachSaved = 64;
  static constexpr uint64_t kStoredForEachFetched = 32;
  static constexpr uint64_t kInitialBytes = 8 * kMiB;
  static constexpr uint64_t kMaxBytes = 64 * kMiB;

  void Add(uint64_t bytes) {
    const absl::MutexLock lock(&mutex_);
    bytes_ = std::min(bytes_ + bytes, kMaxBytes);
  }

  mutable absl::Mutex mutex_;
  uint64_t bytes_ ABSL_GUARDED_BY(mutex_) = kInitialBytes;
  absl::Time resumes_ ABSL_GUARDED_BY(mutex_) = absl::InfinitePast();
};

}  // namespace evenfs::client
