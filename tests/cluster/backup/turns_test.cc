// Backups that overlap, are killed or freeze, and the snapshots that are taken meanwhile.

#include <fcntl.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <unistd.h>

#include <csignal>

#include "absl/cleanup/cleanup.h"
#include "common/base/units.h"
#include "tests/cluster/backup/fixture.h"
#include "tests/support/faults/faulty_disk.h"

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
  ExpectFailure(Try("backup", {local_.Make("other"), "/dest", "--snapshot", "also"}), 3,
                "its snapshot is incomplete");
  cluster_.Ask({"snapshot", "delete", "also"});
  EXPECT_TRUE(cluster_.Ask({"snapshot", "prune", "--keep-last", "1"})["deleted"].empty());

  EXPECT_LT(BackUp()["added_bytes"], 51 * kMiB);
  EXPECT_FALSE(SnapshotIsIncomplete("/"));
  ExpectExactCopy();
  EXPECT_TRUE(cluster_.Ask({"client", "list"})["clients"].empty());
}

TEST_F(BackupTurns, ASourceThatIsUnmountedDuringTheBackupKeepsItsCopy) {
  const Path drive = local_.Make("drive");
  Must(mount("none", drive.c_str(), "tmpfs", 0, nullptr));
  const absl::Cleanup unmount = [&] { umount2(drive.c_str(), MNT_DETACH); };
  WriteFile(drive / "file", "data");
  Run("backup", {drive, "/dest"});
  // The backup looks at its sources before it waits for its turn.
  Descriptor input = StartSlowBackup();
  Process waiting(Command("backup", {drive, "/dest"}));
  waiting.AwaitLine("waiting for");
  Must(umount(drive.c_str()));
  WriteFile(drive / "stray", "below the mount point");
  input = Descriptor();
  ExpectFailure(waiting.Wait(), 3, "seems to be gone");
  EXPECT_EQ(ReadFile(Restored("/dest/drive/file")), "data");
}

TEST_F(BackupTurns, ABackupWhoseLeasesExpireUndoesWhatAMountWroteMeanwhile) {
  const MountDaemon& mount = cluster_.Mount();
  BackUp();
  WriteFile(source_ / "file", Random().Bytes(8 * kMiB));
  const uint64_t stored = cluster_.BytesOnNodes();
  Process backup(Command("backup", {source_, "/dest", "--bwlimit", "4MB/s", "--snapshot", "last"}));
  Eventually([&] { return cluster_.BytesOnNodes() > stored + kMiB; });
  backup.Signal(SIGSTOP);
  WriteFile(mount / "dest/source/file", "from the mount");
  mount.Commit();
  backup.Signal(SIGCONT);
  MustSucceed(backup.Wait());
  ExpectExactCopy("/.snapshots/last/source");
}

TEST_F(BackupTurns, ASignalEndsABackupWhoseSourceHangs) {
  FaultyDisk disk(local_.Make("source/disk"));
  Descriptor input = StartSlowBackup();
  Process backup(Command("backup", {source_, "/dest"}));
  backup.AwaitLine("waiting for");
  disk.SetMode(FaultyDisk::Mode::kHung);
  // Until the disk answers, the process cannot end.
  absl::Cleanup mend = [&] { disk.SetMode(FaultyDisk::Mode::kSound); };
  input = Descriptor();
  Eventually([&] { return disk.hung_calls() > 0; });
  backup.Signal(SIGTERM);
  backup.AwaitLine("did not answer");
  std::move(mend).Invoke();
  EXPECT_EQ(backup.Wait().exit_code, 1);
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
