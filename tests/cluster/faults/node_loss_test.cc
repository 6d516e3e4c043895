// Reading and writing while nodes are dead or wrong.
#include <fcntl.h>

#include <csignal>
#include <future>

#include "absl/strings/str_split.h"
#include "common/base/units.h"
#include "tests/support/checks.h"
#include "tests/support/cluster/stocked_volume.h"
#include "tests/support/random.h"

namespace evenfs::test {
namespace {

class NodeLoss : public StockedVolume {
 protected:
  void BackUp(ClusterOptions options, const Words& mount_flags = {}) {
    options.volume_flags = options.volume_flags + WithoutMaintenance();
    Stock(options, mount_flags);
  }

  // The nodes are frozen first, so that they die with calls of the reader's under way.
  void KillInMidRead(const std::vector<int>& nodes) {
    const Descriptor file = OpenFile(*mount_ / "large", O_RDONLY);
    std::string content;
    ASSERT_EQ(ReadOn(file, content, 4096), 0);
    for (const int node : nodes) cluster_->node(node).Signal(SIGSTOP);
    auto rest = std::async(std::launch::async, [&] { return ReadOn(file, content); });
    Eventually([&] {
      return std::ranges::any_of(nodes, [&](int node) { return cluster_->HasUnreadCalls(node); });
    });
    cluster_->KillNodes(nodes);
    EXPECT_EQ(rest.get(), 0);
    EXPECT_EQ(Digest(content), Digest(large_));
  }

  void ExpectToSurvive(const std::vector<int>& nodes) {
    SCOPED_TRACE(testing::PrintToString(nodes));
    KillInMidRead(nodes);
    mount_->Remount();
    ExpectEverythingReadsBack();
    cluster_->StartNodes(nodes);
    mount_->Remount();
  }

  void ExpectErrorsUntilTheyReturn(const std::vector<int>& nodes) {
    cluster_->KillNodes(nodes);
    std::string content;
    EXPECT_EQ(ReadOn(OpenFile(*mount_ / "large", O_RDONLY), content), EIO);
    EXPECT_TRUE(large_.starts_with(content));
    EXPECT_THAT(cluster_->Admin({"status"}).output, testing::HasSubstr("unavailable"));
    cluster_->StartNodes(nodes);
    ExpectEverythingReadsBack();
  }
};

TEST_F(NodeLoss, FourPlusTwoSurvivesEachOfTheFifteenPairs) {
  BackUp({});
  for (int first = 0; first < 6; ++first) {
    for (int second = first + 1; second < 6; ++second) ExpectToSurvive({first, second});
  }
}

TEST_F(NodeLoss, FourPlusTwoFailsWithThreeLostAndRecoversWithoutARemount) {
  BackUp({});
  ExpectErrorsUntilTheyReturn({0, 2, 5});
}

TEST_F(NodeLoss, TenPlusFourOnSixteenSurvivesFourAndRecoversFromMore) {
  BackUp({.nodes = 16, .volume_flags = {"--code", "10+4"}});
  for (const std::vector<int>& nodes :
       {std::vector{0, 1, 2, 3}, {4, 7, 10, 13}, {5, 6, 14, 15}, {8, 9, 11, 12}}) {
    ExpectToSurvive(nodes);
  }
  // A stripe misses two of the sixteen, so only seven are sure to be too many for it.
  ExpectErrorsUntilTheyReturn({1, 3, 5, 7, 9, 11, 13});
}

TEST_F(NodeLoss, AFrozenNodeIsWaitedForOnceAndItsReaderCanBeInterrupted) {
  BackUp({}, {"-o", "nohedge"});
  cluster_->node(2).Signal(SIGSTOP);
  Process reader(
      {"dd", "if=" + (*mount_ / "large").string(), "of=/dev/null", "iflag=direct", "bs=1M"});
  Eventually([&] { return cluster_->HasUnreadCalls(2); });
  // With the server frozen too, nothing but the signal can end the wait.
  cluster_->server().Signal(SIGSTOP);
  EXPECT_EQ(reader.Stop(SIGTERM).exit_code, 128 + SIGTERM);
  cluster_->server().Signal(SIGCONT);

  ExpectEverythingReadsBack();
  const auto count_waits = [&] {
    return Words(absl::StrSplit(mount_->log(), "working around it")).size() - 1;
  };
  const size_t waits = count_waits();
  EXPECT_LE(waits, 1);
  // Once it is known to be down it is not waited for at all.
  mount_->Remount();
  ExpectEverythingReadsBack();
  EXPECT_EQ(count_waits(), waits);
}

TEST_F(NodeLoss, RotAndMissingShardsAreReadAround) {
  BackUp({});
  for (const Path& shard : cluster_->ShardFiles(1)) std::filesystem::remove(shard);
  for (const Path& shard : cluster_->ShardFiles(4)) WriteAt(shard, file_size(shard) / 2, "rot");
  ExpectEverythingReadsBack();
}

TEST_F(NodeLoss, TooMuchRotGivesAnErrorAndNeverWrongBytes) {
  BackUp({});
  for (const int node : {0, 1, 2}) {
    for (const Path& shard : cluster_->ShardFiles(node)) {
      WriteAt(shard, file_size(shard) / 2, std::string(file_size(shard) / 4, '\0'));
    }
  }
  std::string content;
  EXPECT_EQ(ReadOn(OpenFile(*mount_ / "large", O_RDONLY), content), EIO);
  EXPECT_TRUE(large_.starts_with(content));
}

TEST_F(NodeLoss, ABackupWithNodesDownKeepsAllItsParity) {
  BackUp({});
  Random random(2);
  for (const std::vector<int>& down : {std::vector{5}, {4, 5}, {3, 4, 5}}) {
    const std::string content = random.Bytes(5 * kMiB);
    cluster_->KillNodes(down);
    WriteFile(*mount_ / "new", content);
    mount_->Remount();
    cluster_->StartNodes(down);
    cluster_->KillNodes({0, 1});
    EXPECT_EQ(Digest(ReadFile(*mount_ / "new")), Digest(content)) << down.size();
    cluster_->StartNodes({0, 1});
  }
}

TEST_F(NodeLoss, ABackupOutlivesNodesThatDieWhileItIsStored) {
  BackUp({});
  const std::string content = Random(2).Bytes(40 * kMiB);
  for (const int node : {1, 3}) cluster_->node(node).Signal(SIGSTOP);
  WriteFile(*mount_ / "new", content);
  Process sync(Evenfs({"sync", mount_->path()}));
  Eventually([&] { return cluster_->HasUnreadCalls(1) || !sync.IsRunning(); });
  cluster_->KillNodes({1, 3});
  EXPECT_EQ(sync.Wait().exit_code, 0);
  mount_->Remount();
  EXPECT_EQ(Digest(ReadFile(*mount_ / "new")), Digest(content));
}

TEST_F(NodeLoss, ANodeThatCannotWriteDoesNotMakeTheOthersFillUp) {
  BackUp({.nodes = 2, .volume_flags = {"--code", "1+1"}}, {"-o", "timeout=1"});
  std::filesystem::remove(cluster_->node(1).directory() / "incoming");
  const size_t before = cluster_->ShardFiles(0).size();
  WriteFile(*mount_ / "new", "content");
  EXPECT_THAT(RunCommand(Evenfs({"sync", mount_->path()})).errors,
              testing::HasSubstr("'evenfs status' names"));
  Eventually([&] { return cluster_->NodeStatus(1).fault().kind() == pb::Fault::DISK_FAILS; });
  EXPECT_EQ(cluster_->ShardFiles(0).size(), before + 1);
  std::filesystem::create_directory(cluster_->node(1).directory() / "incoming");
  cluster_->AwaitHealth("healthy");
  mount_->Remount();
  EXPECT_EQ(ReadFile(*mount_ / "new"), "content");
}

TEST_F(NodeLoss, SyncFailsWithTooFewNodesAndNothingIsLost) {
  BackUp({}, {"-o", "timeout=1"});
  cluster_->KillNodes({0, 1, 2, 3});
  WriteFile(*mount_ / "new", "kept in the journal");
  for (const char* verb : {"sync", "umount"}) {
    const Outcome outcome = RunCommand(Evenfs({verb, mount_->path()}));
    EXPECT_EQ(outcome.exit_code, 1);
    EXPECT_THAT(outcome.errors, testing::HasSubstr("writing needs 3 nodes, and 2 can be reached"));
  }
  EXPECT_EQ(RunCommand(Evenfs({"umount", "--force", mount_->path()})).exit_code, 1);
  EXPECT_EQ(mount_->Wait().exit_code, 1);
  cluster_->StartNodes({0, 1, 2, 3});
  mount_->Start();
  mount_->Remount();
  EXPECT_EQ(ReadFile(*mount_ / "new"), "kept in the journal");
}

TEST_F(NodeLoss, DataThatCannotBeReadIsStoredAgainWhichHealsTheOldFile) {
  BackUp({});
  cluster_->KillNodes({0, 1, 2});
  WriteFile(*mount_ / "again", large_);
  mount_->Remount();
  EXPECT_EQ(Digest(ReadFile(*mount_ / "again")), Digest(large_));
  EXPECT_EQ(Digest(ReadFile(*mount_ / "large")), Digest(large_));
}

}  // namespace
}  // namespace evenfs::test
