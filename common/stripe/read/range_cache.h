#pragma once

#include <atomic>
#include <map>

#include "common/base/lru_cache.h"
#include "common/stripe/read/range_fetch.h"

namespace evenfs {

// Ranges of shards, as fetched or on their way. Decoding around a node takes the same bytes of its
// neighbours that a restore wants for their own sake, a little earlier or later; this has them sent
// once. Thread-safe.
class RangeCache {
 public:
  struct Piece {
    void Fill(absl::StatusOr<std::string> outcome) {
      bytes = std::move(outcome);
      done = true;
    }

    uint32_t offset = 0;
    uint32_t length = 0;
    absl::StatusOr<std::string> bytes;  // Others may look once it is done.
    std::atomic<bool> done = false;
  };
  using Pieces = std::vector<std::shared_ptr<Piece>>;

  explicit RangeCache(size_t bytes) : shards_(bytes) {}

  // Pieces that cover the range, in order. The caller must fill those that are added to `claimed`.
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
