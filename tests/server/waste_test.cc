#include "server/chunks/waste.h"

#include "server/nodes/pool_records.h"
#include "server/service/volume_options.h"
#include "tests/support/checks.h"

namespace evenfs::test {
namespace {

// What deleting `deleted_bytes` gains in a 4+2 stripe whose data shards have these lengths.
double GainOf(uint64_t deleted_bytes, const std::vector<uint32_t>& lengths) {
  std::vector<pb::NodeStatus> nodes(6);
  for (pb::NodeStatus& node : nodes) {
    node.set_up(true);
    node.set_free_bytes(1'000'000'000);
    *node.mutable_pool() = server::DefaultPool(Must(server::ParseVolumeFlags({})));
  }
  pb::StripeRecord record;
  pb::Stripe& stripe = *record.mutable_stripe();
  stripe.set_data_shards(4);
  for (const uint32_t length : lengths) {
    stripe.add_shards()->set_length(length);
    record.set_live_bytes(record.live_bytes() + length);
  }
  for (int parity = 0; parity < 2; ++parity)
    stripe.add_shards()->set_length(std::ranges::max(lengths));
  return server::WasteEstimator(server::NodeMap(nodes)).Gain(record, deleted_bytes);
}

TEST(Waste, AStripeThatIsNotWorthCompactingGainsNothing) {
  EXPECT_EQ(GainOf(40'000, {1'000'000, 1'000'000, 1'000'000, 1'000'000}), 0);
}

TEST(Waste, AStripeThatIsDeletedWholeGainsItsPaddingToo) {
  EXPECT_NEAR(GainOf(2'500'000, {1'000'000, 500'000, 500'000, 500'000}), 4'500'000, 1);
}

TEST(Waste, WhatIsLeftOfAWellFilledStripeKeepsItsPadding) {
  // The stripe takes 6,020,000 bytes, and a tenth of its data goes.
  EXPECT_NEAR(GainOf(400'000, {1'010'000, 990'000, 1'000'000, 1'000'000}), 602'000, 1);
}

TEST(Waste, WhatIsLeftOfABadlyFilledStripeLosesMostOfItsPadding) {
  // The stripe takes 4,500,000 bytes, and the 2,000,000 that stay need 3,030,000.
  EXPECT_NEAR(GainOf(500'000, {1'000'000, 500'000, 500'000, 500'000}), 1'470'000, 1);
}

}  // namespace
}  // namespace evenfs::test
