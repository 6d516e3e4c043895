#include "common/rpc/call/rotation.h"

#include "tests/support/checks.h"

namespace evenfs::test {
namespace {

using Failure = rpc::Rotation::Failure;

TEST(Rotation, PassesOverAnAddressThatDidNotAnswerForAMoment) {
  rpc::Rotation rotation(3);
  std::string tried;
  for (const int second : {0, 1, 1, 2, 3}) {
    rotation.NoteFailure(rotation.current() == 0 ? Failure::kUnreachable : Failure::kTurnedAway,
                         absl::FromUnixSeconds(second));
    tried += std::to_string(rotation.current());
  }
  EXPECT_EQ(tried, "12120");
}

TEST(Rotation, BearsLongerWithAPeerThatFallsSilentUntilAnotherAnswers) {
  rpc::Rotation rotation(2);
  const auto go_round = [&](Failure failure) {
    rotation.NoteFailure(failure, absl::UnixEpoch());
    rotation.NoteFailure(Failure::kTurnedAway, absl::InfiniteFuture());
    return absl::ToInt64Seconds(rotation.patience());
  };
  for (const int seconds : {6, 12, 20}) EXPECT_EQ(go_round(Failure::kFellSilent), seconds);
  rotation.NoteFailure(Failure::kTurnedAway, absl::InfiniteFuture());
  rotation.NoteAnswer();
  rotation.NoteFailure(Failure::kTurnedAway, absl::InfiniteFuture());
  EXPECT_EQ(rotation.patience(), absl::Seconds(3));
}

}  // namespace
}  // namespace evenfs::test
