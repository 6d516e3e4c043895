#pragma once

#include <list>

#include "common/stripe/read/range_cache.h"

namespace evenfs {

// A RangeFetcher that can go through a cache, and so wait for what other threads are fetching. For
// one thread.
class SharedFetcher {
 public:
  SharedFetcher(NodeDirectory& nodes, RangeCache& cache, const std::function<bool()>& cancelled)
      : cache_(cache), cancelled_(cancelled), fetcher_(nodes, cancelled) {}

  // Returns how many bytes it will ask the node for. A wish that is withdrawn may get no answer.
  uint64_t Add(RangeWish wish, bool through_cache);
  void Step(absl::Duration timeout);
  bool idle() const { return fetcher_.idle() && waiting_.empty(); }
  void CancelWithdrawn() { fetcher_.CancelWithdrawn(); }

 private:
  struct Waiting {
    RangeWish wish;
    RangeCache::Pieces pieces;
  };

  // Says whether any wish has ended.
  bool Answer();

  RangeCache& cache_;
  const std::function<bool()>& cancelled_;
  RangeFetcher fetcher_;
  std::list<Waiting> waiting_;
};

}  // namespace evenfs
