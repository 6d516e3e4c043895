#include "common/stripe/read/hedger.h"

#include "common/base/units.h"
#include "tests/support/checks.h"

namespace evenfs::test {
namespace {

using Route = Hedger::Route;

// A 4+2 stripe on nodes that each send 10 MB/s, and a clock that the test moves.
class HedgerTest : public testing::Test {
 protected:
  HedgerTest() {
    pb::ClusterState cluster;
    stripe_.set_data_shards(4);
    for (uint32_t id = 1; id <= 6; ++id) {
      pb::NodeAddress& node = *cluster.add_nodes();
      node.set_id(id);
      node.set_address("unix:/nowhere");
      node.set_up(true);
      node.set_speed(10'000'000);
      pb::Shard& shard = *stripe_.add_shards();
      shard.set_node(id);
      shard.set_length(range_.length);
    }
    nodes_.Update(cluster);
  }

  Route Choose(bool asked) {
    Hedger::NodeStates states = hedger_.Look(now_);
    return hedger_.Choose(range_, asked, states);
  }

  void Answer(uint32_t node, absl::Duration took) {
    nodes_.loads().Begin(NodeId{node}, range_.length, now_ - took);
    nodes_.loads().End(NodeId{node}, range_.length, /*answered=*/true, now_);
  }

  void SetSpeedOfParity(uint64_t speed) {
    for (const uint32_t node : {5, 6}) nodes_.loads().SetSpeed(NodeId{node}, speed);
  }

  void WaitForTheFirst(absl::Duration waited) {
    nodes_.loads().Begin(NodeId{1}, range_.length, now_ - waited);
  }

  NodeDirectory nodes_{"volume", NodeDirectory::Caller::kMount, nullptr};
  Hedger hedger_{nodes_};
  pb::Stripe stripe_;
  const ShardRange range_{&stripe_, 0, 0, 1'000'000};
  absl::Time now_ = absl::Now();
};

TEST_F(HedgerTest, RacesANodeOnlyOnceItIsMuchLaterThanPredicted) {
  WaitForTheFirst(absl::Milliseconds(250));
  EXPECT_EQ(Choose(true), Route::kDirect);
  now_ += absl::Milliseconds(250);
  EXPECT_EQ(Choose(true), Route::kRace);
}

TEST_F(HedgerTest, DoesNotBlameOneNodeIfAllAreSlow) {
  for (uint32_t node = 2; node <= 6; ++node) Answer(node, absl::Seconds(1));
  WaitForTheFirst(absl::Seconds(1.5));
  EXPECT_EQ(Choose(true), Route::kDirect);
}

TEST_F(HedgerTest, NoticesANodeThatAnswersButSlowly) {
  for (uint32_t node = 1; node <= 6; ++node) Answer(node, absl::Seconds(node == 1 ? 1 : 0.1));
  EXPECT_EQ(Choose(false), Route::kRace);
}

TEST_F(HedgerTest, GoesAroundALoserUntilItPassesATrial) {
  hedger_.NoteLoss(NodeId{1}, now_);
  EXPECT_EQ(Choose(false), Route::kTrial);
  EXPECT_EQ(Choose(false), Route::kDecode);
  now_ += absl::Seconds(1);
  EXPECT_EQ(Choose(false), Route::kTrial);
  hedger_.NoteRecovery(NodeId{1});
  EXPECT_EQ(Choose(false), Route::kDirect);
}

TEST_F(HedgerTest, WaitsForAFastNodeForAsLongAsDecodingFromSlowOnesWouldTake) {
  SetSpeedOfParity(250'000);
  WaitForTheFirst(absl::Seconds(3.5));
  EXPECT_EQ(Choose(true), Route::kDirect);
  now_ += absl::Seconds(1);
  EXPECT_EQ(Choose(true), Route::kRace);
}

TEST_F(HedgerTest, WaitsForAFastNodeOnlyForSecondsHoweverSlowTheOthersAre) {
  SetSpeedOfParity(1'000);
  WaitForTheFirst(absl::Seconds(5));
  EXPECT_EQ(Choose(true), Route::kRace);
}

TEST_F(HedgerTest, DoesNotWaitLongerBecauseASlowNodeOncePaused) {
  SetSpeedOfParity(1'000'000);
  for (const uint32_t parity : {5, 6}) Answer(parity, absl::Seconds(4));
  hedger_.NoteLoss(NodeId{1}, now_);
  WaitForTheFirst(absl::Seconds(1.5));
  EXPECT_EQ(Choose(true), Route::kDecode);
}

TEST_F(HedgerTest, StopsAskingALoserThatHasNotAnsweredForSeconds) {
  SetSpeedOfParity(1'000'000);
  hedger_.NoteLoss(NodeId{1}, now_);
  EXPECT_EQ(Choose(false), Route::kDirect);
  now_ += absl::Seconds(5);
  EXPECT_EQ(Choose(false), Route::kTrial);
  EXPECT_EQ(Choose(false), Route::kDecode);
}

TEST_F(HedgerTest, ForgivesALoserThatAnswersOnlyIfItWasBeingWaitedFor) {
  SetSpeedOfParity(1'000'000);
  hedger_.NoteLoss(NodeId{1}, now_);
  hedger_.NoteDirectAnswer(NodeId{1});
  EXPECT_THAT(hedger_.Look(now_).lagging, testing::ElementsAre(NodeId{1}));
  EXPECT_EQ(Choose(false), Route::kDirect);
  hedger_.NoteDirectAnswer(NodeId{1});
  EXPECT_THAT(hedger_.Look(now_).lagging, testing::IsEmpty());
}

TEST_F(HedgerTest, AsksALoserFirstIfDecodingNeedsMuchSlowerNodes) {
  SetSpeedOfParity(1'000'000);
  hedger_.NoteLoss(NodeId{1}, now_);
  EXPECT_EQ(Choose(false), Route::kDirect);
  WaitForTheFirst(absl::Seconds(1.5));
  EXPECT_EQ(Choose(true), Route::kDecode);
}

TEST_F(HedgerTest, GoesAroundAFastNodeThatHasBecomeSlowerThanTheSlowOnes) {
  SetSpeedOfParity(1'000'000);
  Answer(1, absl::Seconds(10));
  EXPECT_EQ(Choose(false), Route::kRace);
}

TEST_F(HedgerTest, GivesNoTrialToALoserWhileItIsKnownToBeSlow) {
  nodes_.loads().SetSpeed(NodeId{1}, 100'000);
  hedger_.NoteLoss(NodeId{1}, now_);
  EXPECT_EQ(Choose(false), Route::kDecode);
  nodes_.loads().SetSpeed(NodeId{1}, 10'000'000);
  EXPECT_EQ(Choose(false), Route::kTrial);
}

TEST_F(HedgerTest, DecodesFromLaggingNodesOnlyForOneThatIsStuckAndForgivesThemInTheEnd) {
  for (const uint32_t node : {2, 3}) hedger_.NoteLoss(NodeId{node}, now_);
  WaitForTheFirst(absl::Seconds(1));
  EXPECT_EQ(Choose(true), Route::kDirect);
  now_ += absl::Seconds(2);
  EXPECT_EQ(Choose(true), Route::kRace);
  EXPECT_THAT(hedger_.Look(now_ + absl::Minutes(1)).lagging, testing::IsEmpty());
}

TEST_F(HedgerTest, GoesAroundANodeThatIsKnownToBeSlowWithinTheBoundOnTraffic) {
  nodes_.loads().SetSpeed(NodeId{1}, 100'000);
  uint64_t wanted = 0;
  uint64_t fetched = 0;
  for (int read = 0; read < 1000; ++read) {
    const uint64_t bytes = (Choose(false) == Route::kDecode ? 4 : 1) * uint64_t{range_.length};
    hedger_.NoteTraffic(range_.length, bytes);
    wanted += range_.length;
    fetched += bytes;
  }
  EXPECT_NEAR(fetched, 2 * wanted, 40 * kMiB);
}

TEST_F(HedgerTest, StopsRacingOnSuspicionThatProvesWrongButNotForALongSilence) {
  WaitForTheFirst(absl::Milliseconds(500));
  int races = 0;
  for (int read = 0; read < 100; ++read) races += Choose(true) == Route::kRace ? 1 : 0;
  EXPECT_EQ(races, 3);
  now_ += absl::Seconds(2);
  EXPECT_EQ(Choose(true), Route::kRace);
}

}  // namespace
}  // namespace evenfs::test
