#include "common/rpc/call/address_rotation.h"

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
