#pragma once

#include <atomic>
#include <memory>

#include "common/base/deadline.h"
#include "common/base/ids.h"

namespace evenfs::server {

// Lets one piece of work on whole trees run at a time, and knows which loose tree is being built.
// Every other is left over, and is taken down. Thread-safe.
class Workshop {
 public:
  struct Leave {
    void operator()(Workshop* workshop) const {
      const absl::MutexLock lock(&workshop->mutex_);
      workshop->building_ = kNoInode;
      workshop->busy_ = false;
    }
  };
  using Turn = std::unique_ptr<Workshop, Leave>;

  absl::StatusOr<Turn> Enter(const std::function<bool()>& cancelled) {
    const absl::MutexLock lock(&mutex_);
    RETURN_IF_ERROR(
        Deadline(absl::InfiniteDuration(), cancelled)
            .Await(mutex_, [&]() ABSL_SHARED_LOCKS_REQUIRED(mutex_) { return !busy_; }));
    busy_ = true;
    return Turn(this);
  }

  // Within the commit that makes the root. It holds until the turn ends.
  void BeginBuilding(InodeId root) { building_ = root; }
  InodeId building() const { return building_; }

 private:
  absl::Mutex mutex_;
  bool busy_ ABSL_GUARDED_BY(mutex_) = false;
  std::atomic<InodeId> building_ = kNoInode;
};

}  // namespace evenfs::server
