#pragma once

#include <set>
#include <vector>

#include "absl/synchronization/mutex.h"
#include "common/base/ids.h"

namespace evenfs::server {

// The stripe groups that need a sweep, because the shards on the nodes may differ from the
// metadata. The set is not stored, because every group is swept after a start. Thread-safe.
class DirtyStripeGroups {
 public:
  void Add(StripeGroup group) {
    const absl::MutexLock lock(&mutex_);
    groups_.insert(group);
  }
  void Add(StripeId stripe) { Add(GroupOf(stripe)); }

  void Remove(StripeGroup group) {
    const absl::MutexLock lock(&mutex_);
    groups_.erase(group);
  }

  std::vector<StripeGroup> List() const {
    const absl::MutexLock lock(&mutex_);
    return {groups_.begin(), groups_.end()};
  }

 private:
  mutable absl::Mutex mutex_;
  std::set<StripeGroup> groups_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::server
