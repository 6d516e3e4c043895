#include "common/rpc/call/address_rotation.h"

#include "common/rpc/call/failures.h"
#include "tests/support/checks.h"

namespace evenfs::test {
namespace {

using Failure = rpc::AddressRotation::Failure;

TEST(AddressRotation, PassesOverAnAddressThatDidNotAnswerForAMoment) {
  rpc::AddressRotation rotation(3);
  std::string tried;
  for (const int second : {0, 1, 1, 2, 3}) {
    rotation.NoteFailure(rotation.current() == 0 ? Failure::kUnreachable : Failure::kTurnedAway,
                         absl::FromUnixSeconds(second));
    tried += std::to_string(rotation.current());
  }
  EXPECT_EQ(tried, "12120");
}

// A server that restarts waits for its nodes for less time than an address is passed over.
TEST(AddressRotation, ComesStraightBackToAPeerThatWasStopping) {
  const auto next_after = [](const std::string& reason) {
    rpc::AddressRotation rotation(2);
    const absl::Status failure = absl::UnavailableError("cannot reach box:7400 (" + reason + ")");
    rotation.NoteFailure(rpc::ClassifyFailure(failure), absl::UnixEpoch());
    rotation.NoteFailure(Failure::kTurnedAway, absl::UnixEpoch());
    return rotation.current();
  };
  for (const char* reason : {"GOAWAY received", "Cancelling all calls", "CANCELLED", "Broken pipe",
                             "Received RST_STREAM with error code 7", "Socket closed",
                             "Connection reset by peer", "Connection refused"}) {
    EXPECT_EQ(next_after(reason), 0) << reason;
  }
  for (const char* reason : {"keepalive watchdog timeout", "FD Shutdown", "No route to host"})
    EXPECT_EQ(next_after(reason), 1) << reason;
}

TEST(AddressRotation, BearsLongerWithAPeerThatFallsSilentUntilAnotherAnswers) {
  rpc::AddressRotation rotation(2);
  const auto go_round = [&](Failure failure) {
    rotation.NoteFailure(failure, absl::UnixEpoch());
    rotation.NoteFailure(Failure::kTurnedAway, absl::InfiniteFuture());
    return absl::ToInt64Seconds(rotation.timeout());
  };
  for (const int seconds : {6, 12, 20}) EXPECT_EQ(go_round(Failure::kFellSilent), seconds);
  rotation.NoteFailure(Failure::kTurnedAway, absl::InfiniteFuture());
  rotation.NoteAnswer();
  rotation.NoteFailure(Failure::kTurnedAway, absl::InfiniteFuture());
  EXPECT_EQ(rotation.timeout(), absl::Seconds(3));
}

}  // namespace
}  // namespace evenfs::test
