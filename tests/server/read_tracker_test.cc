#include "server/maintenance/read_tracker.h"

#include <gtest/gtest.h>

namespace evenfs::test {
namespace {

TEST(ReadTracker, CountsReadsOfThePartThatWasReadAndForgetsThemInTwoWindows) {
  server::ReadTracker read_tracker(absl::Minutes(10));
  const absl::Time start = absl::FromUnixSeconds(1'000'000);
  const auto report = [&](uint64_t stripe, uint32_t begin, uint32_t end) {
    pb::RenewSessionRequest request;
    pb::ShardRead& read = *request.add_reads();
    read.set_stripe(stripe);
    read.set_begin(begin);
    read.set_end(end);
    read.set_bytes(end - begin);
    read_tracker.Report(request.reads(), start);
  };
  for (uint32_t piece = 0; piece < 6; ++piece) {
    report(1, 1000 * piece, 1000 * (piece + 1));
    report(2, 500, 600);
  }
  const auto readings = read_tracker.Read(start + absl::Minutes(9));
  ASSERT_EQ(readings.size(), 2);
  EXPECT_EQ(readings[0].shard.first, StripeId{2});
  EXPECT_EQ(readings[0].times, 6);
  EXPECT_EQ(readings[1].times, 1);
  EXPECT_EQ(read_tracker.Read(start + absl::Minutes(15)).at(0).times, 3);
  EXPECT_TRUE(read_tracker.Read(start + absl::Minutes(20)).empty());
  EXPECT_TRUE(read_tracker.empty());
}

}  // namespace
}  // namespace evenfs::test
