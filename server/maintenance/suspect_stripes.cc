#include "server/maintenance/suspect_stripes.h"

#include "common/base/clock.h"

namespace evenfs::server {

void SuspectStripes::Report(absl::Span<const uint64_t> stripes) {
  const absl::MutexLock lock(&mutex_);
  for (const uint64_t stripe : stripes) {
    const absl::Time* taken = taken_.Find(StripeId{stripe});
    if (taken != nullptr && MonotonicNow() - *taken < absl::Minutes(1)) continue;
    if (waiting_.size() < kMaxStripes) waiting_.insert(StripeId{stripe});
  }
}

std::vector<StripeId> SuspectStripes::Take(size_t limit) {
  const absl::MutexLock lock(&mutex_);
  std::vector<StripeId> stripes;
  while (stripes.size() < limit && !waiting_.empty()) {
    stripes.push_back(waiting_.extract(waiting_.begin()).value());
    taken_.Put(stripes.back(), MonotonicNow());
  }
  return stripes;
}

bool SuspectStripes::empty() const {
  const absl::MutexLock lock(&mutex_);
  return waiting_.empty();
}

}  // namespace evenfs::server
