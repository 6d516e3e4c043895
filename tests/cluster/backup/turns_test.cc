// Backups that overlap, are killed or freeze, and the snapshots that are taken meanwhile.

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <csignal>

#include "common/base/units.h"
#include "tests/cluster/backup/fixture.h"

namespace evenfs::test {
namespace {

class BackupTurns : public BackupFixture {
 protected:
  BackupTurns() {
    Must(mkfifo(pipe_.c_str(), 0600));
    WriteFile(source_ / "file", "data");
  }

  // Starts a backup that has its turn until the returned end of its input is closed.
  Descriptor StartSlowBackup() {
    slow_.emplace(Command("backup", {"/dest", "--command", "dump", "--", "cat", pipe_}));
    return OpenFile(pipe_, O_WRONLY);
  }
  bool SnapshotIsIncomplete(const std::string& path) {
    return cluster_.Ask(
        {"snapshot", "create", path, fmt::format("s{}", ++snapshots_)})["incomplete"];
  }

  const Path pipe_ = local_ / "pipe";
  std::optional<Process> slow_;
  int snapshots_ = 0;
};

TEST_F(BackupTurns, ASecondBackupIntoTheSameDirectoryWaitsAndOthersDoNot) {
  BackUp();
  Descriptor input = StartSlowBackup();
  Process second(Command("backup", {source_, "/dest", "--json"}));
  second.AwaitLine("waiting for the backup from");
  Run("backup", {source_, "/other"});
  EXPECT_TRUE(SnapshotIsIncomplete("/dest"));
  EXPECT_TRUE(SnapshotIsIncomplete("/"));
  EXPECT_FALSE(SnapshotIsIncomplete("/dest/source"));
  EXPECT_FALSE(SnapshotIsIncomplete("/other"));
  ExpectFailure(Try("restore", {"/.snapshots/s1", local_ / "half"}), 3, "half done");
  EXPECT_TRUE(second.IsRunning());

  input = Descriptor();
  MustSucceed(slow_->Wait());
  EXPECT_FALSE(nlohmann::json::parse(MustSucceed(second.Wait()))["snapshot"]["incomplete"]);
  EXPECT_TRUE(cluster_.Ask({"client", "list"})["clients"].empty());
}

TEST_F(BackupTurns, AFrozenBackupLosesItsTurnAndWritesNothingWhenItWakes) {
  Descriptor input = StartSlowBackup();
  slow_->Signal(SIGSTOP);
  Run("backup", {"/dest", "--command", "dump", "--", "echo", "second"});
  Must(write(input.get(), "first", 5));
  input = Descriptor();
  slow_->Signal(SIGCONT);
  EXPECT_EQ(slow_->Wait().exit_code, 1);
  const Path copy = Restored("/dest");
  EXPECT_EQ(DescribeTree(copy).size(), 1);
  EXPECT_EQ(ReadFile(copy / "dump"), "second\n");
}

TEST_F(BackupTurns, AfterAKillTheOldVersionIsWholeAndTheNextRunSendsOnlyTheRest) {
  BackUp({"--snapshot", "complete"});
  WriteFile(source_ / "file", Random().Bytes(80 * kMiB));
  Process killed(Command("backup", {source_, "/dest", "--bwlimit", "30MB/s"}));
  Eventually([&] { return cluster_.Status().counters().data_shard_bytes() > 30 * kMiB; });
  killed.Stop(SIGKILL);
  EXPECT_TRUE(SnapshotIsIncomplete("/dest/source"));
  EXPECT_TRUE(SnapshotIsIncomplete("/dest"));
  EXPECT_EQ(ReadFile(Restored("/.snapshots/s1/file")), "data");
  EXPECT_TRUE(cluster_.Ask({"snapshot", "prune", "--keep-last", "1"})["deleted"].empty());
  cluster_.Ask({"gc", "--now"});

  EXPECT_LT(BackUp()["added_bytes"], 51 * kMiB);
  EXPECT_FALSE(SnapshotIsIncomplete("/"));
  ExpectExactCopy();
  EXPECT_TRUE(cluster_.Ask({"client", "list"})["clients"].empty());
}

TEST_F(BackupTurns, AnInterruptedBackupGivesItsTurnUpAndOneOutlivesARestartOfEverything) {
  Descriptor input = StartSlowBackup();
  ExpectFailure(slow_->Stop(SIGTERM), 1, "interrupted");
  EXPECT_TRUE(cluster_.Ask({"client", "list"})["clients"].empty());
  input = Descriptor();
  remove(pipe_);
  Must(mkfifo(pipe_.c_str(), 0600));

  input = StartSlowBackup();
  Must(write(input.get(), "before", 6));
  cluster_.RestartServices(SIGKILL);
  Must(write(input.get(), " after", 6));
  input = Descriptor();
  MustSucceed(slow_->Wait());
  EXPECT_EQ(ReadFile(Restored("/dest/dump")), "before after");
}

TEST_F(BackupTurns, ABackupFailsInTimeIfTheServerStaysAway) {
  slow_.emplace(
      Command("backup", {"/dest", "--timeout", "2s", "--command", "dump", "--", "cat", pipe_}));
  Descriptor input = OpenFile(pipe_, O_WRONLY);
  cluster_.server().Kill();
  input = Descriptor();
  ExpectFailure(slow_->Wait(), 1, cluster_.address());
}

}  // namespace
}  // namespace evenfs::test
