#include "tools/http/throughput.h"

#include "tests/support/checks.h"

namespace evenfs::test {
namespace {

TEST(Throughput, RatesComeFromCountersThatMayRestartAndOldOnesGo) {
  tools::Throughput throughput;
  const auto note = [&](int seconds, uint64_t received) {
    pb::GetStatusResponse status;
    status.add_nodes()->mutable_report()->set_received_bytes(received);
    throughput.Note(status, absl::FromUnixSeconds(seconds));
    return throughput.samples().back().written;
  };
  EXPECT_EQ(note(0, 5000), 0);
  EXPECT_EQ(note(5, 6000), 200);
  EXPECT_EQ(note(10, 50), 10);
  EXPECT_EQ(note(3609, 50), 0);
  EXPECT_EQ(throughput.samples().size(), 2);
}

}  // namespace
}  // namespace evenfs::test
