#pragma once

#include <set>
#include <vector>

#include "absl/synchronization/mutex.h"
#include "absl/time/clock.h"
#include "absl/types/span.h"
#include "common/base/ids.h"
#include "common/base/lru_cache.h"

namespace evenfs::server {

// The stripes in which readers have met damage. A reader may have used an outdated location, so its
// report only causes a check, and marks nothing as damaged. Thread-safe.
class SuspectStripes {
 public:
  // Ignores a stripe that was taken within the last minute, so that repeated reads of it do not
  // cause constant checks.
  void Report(absl::Span<const uint64_t> stripes);
  std::vector<StripeId> Take(size_t limit);
  bool empty() const;

 private:
  static constexpr size_t kMaxStripes = 65'536;

  mutable absl::Mutex mutex_;
  std::set<StripeId> waiting_ ABSL_GUARDED_BY(mutex_);
  LruCache<StripeId, absl::Time> taken_ ABSL_GUARDED_BY(mutex_){kMaxStripes};
};

}  // namespace evenfs::server
