#pragma once

#include <list>

#include "common/stripe/read/range_cache.h"

namespace evenfs {

// Wraps a RangeFetcher so that requests can go through a RangeCache. Such a request waits for bytes
// that another thread is already fetching, and does not fetch them again. Not thread-safe.
class SharedFetcher {
 public:
  SharedFetcher(NodeDirectory& nodes, RangeCache& cache, const std::function<bool()>& cancelled)
      : cache_(cache), cancelled_(cancelled), fetcher_(nodes, cancelled) {}

  // Adds a request, and returns how many of its bytes must be fetched from the node. If the request
  // is withdrawn, its `receive` may never be called.
  uint64_t Add(RangeRequest wanted, bool through_cache);
  void Step(absl::Duration timeout);
  bool idle() const { return fetcher_.idle() && waiting_.empty(); }
  void CancelWithdrawn() { fetcher_.CancelWithdrawn(); }

 private:
  struct Waiting {
    RangeRequest wanted;
    RangeCache::Pieces pieces;
  };

  // Handles the waiting requests that are complete or withdrawn. Returns true if there were any.
  bool CompleteWaiting();

  RangeCache& cache_;
  const std::function<bool()>& cancelled_;
  RangeFetcher fetcher_;
  std::list<Waiting> waiting_;
};

}  // namespace evenfs
