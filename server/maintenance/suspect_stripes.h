#pragma once

#include <set>
#include <vector>

#include "absl/synchronization/mutex.h"
#include "absl/time/clock.h"
#include "absl/types/span.h"
#include "common/base/ids.h"
#include "common/base/lru_cache.h"

namespace evenfs::server {

// Stripes in which readers have met damage. A reader may go by an old location, so its word is only
// a reason to check. Thread-safe.
class Suspects {
 public:
  // One that is being read again and again is checked once a minute.
  void Report(absl::Span<const uint64_t> stripes);
  std::vector<StripeId> Take(size_t most);
  bool empty() const;

 private:
  static constexpr size_t kMostStripes = 65'536;

  mutable absl::Mutex mutex_;
  std::set<StripeId> waiting_ ABSL_GUARDED_BY(mutex_);
  LruCache<StripeId, absl::Time> taken_ ABSL_GUARDED_BY(mutex_){kMostStripes};
};

}  // namespace evenfs::server
