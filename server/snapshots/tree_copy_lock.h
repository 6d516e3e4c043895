#pragma once

#include <atomic>
#include <memory>

#include "common/base/deadline.h"
#include "common/base/ids.h"
#include "common/base/status.h"

namespace evenfs::server {

// Allows one operation on whole trees at a time, and records which detached tree is being built.
// Every other detached tree is garbage, and is deleted. Thread-safe.
class TreeCopyLock {
 public:
  struct Unlocker {
    void operator()(TreeCopyLock* tree_copy_lock) const {
      const absl::MutexLock lock(&tree_copy_lock->mutex_);
      tree_copy_lock->building_ = kNoInode;
      tree_copy_lock->keeps_blocks_ = false;
      tree_copy_lock->busy_ = false;
    }
  };
  using Guard = std::unique_ptr<TreeCopyLock, Unlocker>;

  absl::StatusOr<Guard> Acquire(const std::function<bool()>& cancelled) {
    const absl::MutexLock lock(&mutex_);
    RETURN_IF_ERROR(
        Deadline(absl::InfiniteDuration(), cancelled)
            .Await(mutex_, [&]() ABSL_SHARED_LOCKS_REQUIRED(mutex_) { return !busy_; }));
    busy_ = true;
    return Guard(this);
  }

  // Call this inside the commit that creates the root, so that the tree is never taken for garbage.
  // The tree is protected until the Guard is released.
  void BeginBuilding(InodeId root) { building_ = root; }
  InodeId building() const { return building_; }

  // Keeps unused tree blocks from being deleted until the Guard is released. Call it inside a
  // commit or between two, so that no deletion is under way.
  void KeepBlocks() { keeps_blocks_ = true; }
  bool keeps_blocks() const { return keeps_blocks_; }

 private:
  absl::Mutex mutex_;
  bool busy_ ABSL_GUARDED_BY(mutex_) = false;
  std::atomic<InodeId> building_ = kNoInode;
  std::atomic<bool> keeps_blocks_ = false;
};

}  // namespace evenfs::server
