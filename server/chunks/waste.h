#pragma once

#include <map>

#include "server/nodes/node_map.h"

namespace evenfs::server {

// No stripe with less waste is worth compacting.
inline constexpr int kLeastCompactedPercent = 3;

// What a stripe takes of the nodes' disks, with the overhead of its files.
uint64_t FootprintOf(const pb::Stripe& stripe);

// How much more stripes take than their live data would in full ones.
class WasteGauge {
 public:
  explicit WasteGauge(const NodeMap& nodes);

  // Raw bytes for each byte of chunks, in that stripe's pool.
  double Overhead(const pb::Stripe& stripe) const;
  uint64_t Needed(const pb::StripeRecord& record) const;
  uint64_t Waste(const pb::StripeRecord& record) const;
  int Percent(const pb::StripeRecord& record) const;

  // What a thorough collection would give back, because so many of its live bytes had been deleted.
  // Those may be an estimate, and more than it has.
  double Gain(const pb::StripeRecord& record, uint64_t deleted_bytes) const;

 private:
  std::map<uint32_t, double> overheads_;  // By pool.
};

}  // namespace evenfs::server
