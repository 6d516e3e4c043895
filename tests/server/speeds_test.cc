#include "server/nodes/speeds.h"

#include "tests/support/checks.h"

namespace evenfs::test {
namespace {

// Each node's measured and given bandwidth.
std::vector<uint64_t> Settled(const std::vector<std::pair<uint64_t, uint64_t>>& figures) {
  std::vector<pb::NodeStatus> nodes;
  for (const auto& [measured, given] : figures) {
    pb::NodeRecord& record = *nodes.emplace_back().mutable_record();
    record.set_measured_bytes_per_second(measured);
    record.mutable_description()->set_bandwidth_bytes_per_second(given);
  }
  server::AssignSpeeds(nodes);
  std::vector<uint64_t> speeds(nodes.size());
  std::ranges::transform(nodes, speeds.begin(), &pb::NodeStatus::speed);
  return speeds;
}

TEST(Speeds, CloseMeasurementsCountAsEqualAndAGivenBandwidthStands) {
  EXPECT_THAT(Settled({{110, 0}, {90, 0}, {100, 0}, {10, 0}, {10, 95}, {0, 0}}),
              testing::ElementsAre(100, 100, 100, 10, 95, 81));
  EXPECT_THAT(Settled({{300'000'000, 0}, {2'000'000'000, 0}}), testing::Each(200'000'000));
  EXPECT_THAT(Settled({{0, 0}, {0, 0}}), testing::Each(0));
}

TEST(Speeds, AnEstimateIgnoresNoiseAndOutliersButFollowsAChange) {
  server::SpeedEstimate estimate;
  for (const uint64_t sample : {100, 110, 115, 85, 90, 5, 100, 105, 900, 100}) {
    EXPECT_EQ(estimate.Add(sample), sample == 5 || sample == 900);
    EXPECT_EQ(estimate.speed(), 100);
  }
  estimate.Add(10);
  estimate.Add(10);
  EXPECT_EQ(estimate.speed(), 10);
}

TEST(Speeds, ASlowMountSaysNothingAgainstTheNodes) {
  std::vector<pb::NodeTraffic> all(6);
  for (pb::NodeTraffic& traffic : all) {
    traffic.set_bytes(1'000'000);
    traffic.set_busy_us(1'000'000);
  }
  EXPECT_EQ(server::SampleOf(all[0], all, 50'000'000), std::nullopt);
  EXPECT_EQ(server::SampleOf(all[0], all, 500'000), 1'000'000);
  all[0].set_busy_us(10'000'000);
  EXPECT_EQ(server::SampleOf(all[0], all, 50'000'000), 100'000);
}

}  // namespace
}  // namespace evenfs::test
