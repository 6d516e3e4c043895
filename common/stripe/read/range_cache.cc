#include "common/stripe/read/range_cache.h"

namespace evenfs {

RangeCache::Pieces RangeCache::Claim(const ShardRange& range, Pieces& claimed) {
  constexpr size_t kPieceCost = 192;
  const std::pair key(range.stripe->id(), range.shard);
  const absl::MutexLock lock(&mutex_);
  Shard* known = shards_.Find(key);
  Shard shard = known == nullptr ? Shard() : std::move(*known);
  Pieces pieces;
  for (uint32_t offset = range.offset; offset < range.end();) {
    const auto next = shard.by_end.upper_bound(offset);
    std::shared_ptr<Piece> piece = next == shard.by_end.end() ? nullptr : next->second;
    if (piece != nullptr && piece->done && !piece->bytes.ok()) {
      shard.cost -= piece->length + kPieceCost;
      shard.by_end.erase(next);
      continue;
    }
    if (piece == nullptr || piece->offset > offset) {
      const uint32_t end = piece == nullptr ? range.end() : std::min(piece->offset, range.end());
      piece = shard.by_end[end] = claimed.emplace_back(std::make_shared<Piece>());
      piece->offset = offset;
      piece->length = end - offset;
      shard.cost += piece->length + kPieceCost;
    }
    offset = piece->offset + piece->length;
    pieces.push_back(std::move(piece));
  }
  const size_t cost = shard.cost;
  shards_.Put(key, std::move(shard), cost);
  return pieces;
}

void RangeCache::Forget(const pb::Stripe& stripe) {
  const absl::MutexLock lock(&mutex_);
  for (int shard = 0; shard < stripe.shards_size(); ++shard) shards_.Erase({stripe.id(), shard});
}

}  // namespace evenfs
