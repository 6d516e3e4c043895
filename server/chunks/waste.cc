#include "server/chunks/waste.h"

#include "common/base/units.h"
#include "server/nodes/pools.h"
#include "server/store/schema/stripes.h"

namespace evenfs::server {

uint64_t FootprintOf(const pb::Stripe& stripe) {
  constexpr uint64_t kFileOverheadBytes = 2 * kKiB;
  return ShardBytes(stripe) + kFileOverheadBytes * stripe.shards_size();
}

WasteGauge::WasteGauge(const NodeMap& nodes) {
  for (const Pool& pool : PoolsOf(nodes.all())) {
    const double width = std::max(nodes.Width(pool.id()), 1U);
    overheads_[pool.record.id()] = (width + pool.m()) / width;
  }
}

double WasteGauge::Overhead(const pb::Stripe& stripe) const {
  const auto found = overheads_.find(stripe.pool());
  return found == overheads_.end() ? 1 : found->second;
}

uint64_t WasteGauge::Needed(const pb::StripeRecord& record) const {
  return static_cast<uint64_t>(static_cast<double>(record.live_bytes()) *
                               Overhead(record.stripe()));
}

uint64_t WasteGauge::Waste(const pb::StripeRecord& record) const {
  return SaturatingMinus(FootprintOf(record.stripe()), Needed(record));
}

int WasteGauge::Percent(const pb::StripeRecord& record) const {
  return static_cast<int>(100 * Waste(record) / FootprintOf(record.stripe()));
}

double WasteGauge::Gain(const pb::StripeRecord& record, uint64_t deleted_bytes) const {
  pb::StripeRecord after = record;
  after.set_live_bytes(SaturatingMinus(record.live_bytes(), deleted_bytes));
  if (after.live_bytes() > 0 && Percent(after) < kLeastCompactedPercent) return 0;
  // Its padding goes too. What was dead before is not this deletion's gain.
  const pb::Stripe& stripe = record.stripe();
  uint64_t data_bytes = 0;
  for (int index = 0; std::cmp_less(index, stripe.data_shards()); ++index)
    data_bytes += stripe.shards(index).length();
  const double kept = static_cast<double>(data_bytes) - static_cast<double>(deleted_bytes);
  return static_cast<double>(ShardBytes(stripe)) - kept * Overhead(stripe);
}

}  // namespace evenfs::server
