#include "server/chunks/waste.h"

#include <algorithm>

#include "common/base/units.h"
#include "server/nodes/pools.h"
#include "server/store/schema/stripes.h"

namespace evenfs::server {

uint64_t FootprintOf(const pb::Stripe& stripe) {
  constexpr uint64_t kFileOverheadBytes = 2 * kKiB;
  return ShardBytes(stripe) + kFileOverheadBytes * stripe.shards_size();
}

WasteEstimator::WasteEstimator(const NodeMap& nodes) {
  for (const Pool& pool : PoolsOf(nodes.all())) {
    const double width = std::max(nodes.Width(pool.id()), 1U);
    overheads_[pool.record.id()] = (width + pool.m()) / width;
  }
}

double WasteEstimator::Overhead(const pb::Stripe& stripe) const {
  const auto found = overheads_.find(stripe.pool());
  return found == overheads_.end() ? 1 : found->second;
}

uint64_t WasteEstimator::Needed(const pb::StripeRecord& record) const {
  return static_cast<uint64_t>(static_cast<double>(record.live_bytes()) *
                               Overhead(record.stripe()));
}

uint64_t WasteEstimator::Waste(const pb::StripeRecord& record) const {
  return SaturatingMinus(FootprintOf(record.stripe()), Needed(record));
}

int WasteEstimator::Percent(const pb::StripeRecord& record) const {
  return static_cast<int>(100 * Waste(record) / FootprintOf(record.stripe()));
}

double WasteEstimator::Gain(const pb::StripeRecord& record, uint64_t deleted_bytes) const {
  pb::StripeRecord after = record;
  after.set_live_bytes(SaturatingMinus(record.live_bytes(), deleted_bytes));
  if (after.live_bytes() > 0 && Percent(after) < kMinCompactedPercent) return 0;
  // Data that was already dead does not count as a gain from this deletion.
  const pb::Stripe& stripe = record.stripe();
  uint64_t data_bytes = 0;
  for (int index = 0; std::cmp_less(index, stripe.data_shards()); ++index)
    data_bytes += stripe.shards(index).length();
  const double kept = static_cast<double>(data_bytes) - static_cast<double>(deleted_bytes);
  // Compaction frees the padding of a badly filled stripe. But frames never divide evenly among
  // shards, so a new stripe has some padding too.
  constexpr double kUsualPadding = 0.01;
  const auto raw = static_cast<double>(ShardBytes(stripe));
  const double overhead_after =
      std::clamp(raw / static_cast<double>(std::max<uint64_t>(data_bytes, 1)), Overhead(stripe),
                 Overhead(stripe) * (1 + kUsualPadding));
  return raw - kept * overhead_after;
}

}  // namespace evenfs::server
