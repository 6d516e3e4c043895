#pragma once

#include <atomic>
#include <map>

#include "common/base/lru_cache.h"
#include "common/stripe/read/range_fetch.h"

namespace evenfs {

// Caches ranges of shards, including those that are still being fetched. Decoding a node's data
// needs the same bytes of the other shards that a restore also reads directly, a little earlier or
// later. With this cache, those bytes are transferred only once. Thread-safe.
class RangeCache {
 public:
  struct Piece {
    void Fill(absl::StatusOr<std::string> outcome) {
      bytes = std::move(outcome);
      done = true;
    }

    uint32_t offset = 0;
    uint32_t length = 0;
    absl::StatusOr<std::string> bytes;  // Other threads may read this once `done` is true.
    std::atomic<bool> done = false;
  };
  using Pieces = std::vector<std::shared_ptr<Piece>>;

  explicit RangeCache(size_t bytes) : shards_(bytes) {}

  // Returns pieces that cover `range`, in order. Pieces that nobody is fetching yet are also
  // appended to `claimed`, and the caller must fetch and Fill those.
  Pieces Claim(const ShardRange& range, Pieces& claimed);
  void Forget(const pb::Stripe& stripe);

 private:
  struct Shard {
    std::map<uint32_t, std::shared_ptr<Piece>> by_end;
    size_t cost = 0;
  };

  absl::Mutex mutex_;
  LruCache<std::pair<uint64_t, uint32_t>, Shard> shards_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs
