#pragma once

#include <map>

#include "server/nodes/node_map.h"

namespace evenfs::server {

// A stripe with a lower percentage of waste is not worth compacting.
inline constexpr int kMinCompactedPercent = 3;

// The disk space that a stripe uses on the nodes, including the overhead of its files.
uint64_t FootprintOf(const pb::Stripe& stripe);

// Estimates waste: how much more space a stripe uses than its live data would in full stripes.
class WasteEstimator {
 public:
  explicit WasteEstimator(const NodeMap& nodes);

  // The raw bytes needed for each byte of chunks in the stripe's pool.
  double Overhead(const pb::Stripe& stripe) const;
  uint64_t Needed(const pb::StripeRecord& record) const;
  uint64_t Waste(const pb::StripeRecord& record) const;
  int Percent(const pb::StripeRecord& record) const;

  // Returns the raw bytes that a thorough collection would free as a result of deleting
  // `deleted_bytes` of the stripe's live data. `deleted_bytes` may be an estimate, and may exceed
  // what the stripe holds.
  double Gain(const pb::StripeRecord& record, uint64_t deleted_bytes) const;

 private:
  std::map<uint32_t, double> overheads_;  // By pool.
};

}  // namespace evenfs::server
