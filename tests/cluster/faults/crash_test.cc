// The mount and the server are killed, stopped and started under a backup.
#include <fcntl.h>
#include <sys/mount.h>
#include <unistd.h>

#include <csignal>

#include "common/base/units.h"
#include "tests/support/checks.h"
#include "tests/support/cluster/cluster.h"
#include "tests/support/random.h"

namespace evenfs::test {
namespace {

TEST(Crash, TheNextMountReplaysWhatAKilledOneHadAccepted) {
  Cluster cluster;
  MountDaemon& mount = cluster.Mount();
  // With the nodes gone, all of it is certain to be in the journal alone.
  cluster.KillNodes({0, 1, 2, 3, 4, 5});
  MakeSampleTree(mount / "tree");
  const TreeDescription expected = DescribeTree(mount / "tree");
  mount.Kill();
  EXPECT_THAT(RunCommand(Evenfs({"sync", mount.path()})).errors, testing::HasSubstr("has died"));
  mount.Start();
  EXPECT_EQ(Difference(expected, DescribeTree(mount / "tree")), "");
  cluster.StartNodes({0, 1, 2, 3, 4, 5});
  mount.Remount();
  EXPECT_EQ(Difference(expected, DescribeTree(mount / "tree")), "");
}

TEST(Crash, AnFsyncOutlivesTheLossOfTheClient) {
  Cluster cluster;
  MountDaemon& mount = cluster.Mount();
  const std::string content = Random().Bytes(kMiB);
  WriteFile(mount / "file", content);
  Must(fsync(OpenFile(mount / "file", O_RDONLY).get()));
  Must(write(OpenFile(mount / "synchronous", O_WRONLY | O_CREAT | O_SYNC).get(), "abc", 3));
  mount.Kill();
  std::filesystem::remove_all(mount.directory() / "journal");
  cluster.RestartServices(SIGKILL);
  mount.Start();
  EXPECT_EQ(Digest(ReadFile(mount / "file")), Digest(content));
  EXPECT_EQ(ReadFile(mount / "synchronous"), "abc");
}

TEST(Crash, SigtermAndAPlainUnmountCommitEverything) {
  Cluster cluster;
  MountDaemon& mount = cluster.Mount();
  WriteFile(mount / "first", "1");
  mount.Stop();
  EXPECT_EQ(cluster.Status().counters().logical_bytes(), 1);
  mount.Start();
  WriteFile(mount / "second", "22");
  Must(umount(mount.path().c_str()));
  EXPECT_EQ(mount.Wait().exit_code, 0);
  EXPECT_EQ(cluster.Status().counters().logical_bytes(), 3);
}

TEST(Crash, WritesAreCommittedWithoutBeingAsked) {
  Cluster cluster;
  WriteFile(cluster.Mount() / "file", "abc");
  Eventually([&] { return cluster.Status().counters().logical_bytes() == 3; });
}

TEST(Crash, AFileRemovedWhileOpenLastsUntilItsMountIsGone) {
  Cluster cluster;
  MountDaemon& mount = cluster.Mount();
  WriteFile(mount / "file", "abc");
  mount.Remount();
  const Descriptor file = OpenFile(mount / "file", O_RDONLY);
  std::filesystem::remove(mount / "file");
  mount.Sync();
  std::string content;
  EXPECT_EQ(ReadOn(file, content), 0);
  EXPECT_EQ(content, "abc");
  mount.Kill();
  mount.Start();
  mount.Sync();
  EXPECT_EQ(cluster.Status().counters().inodes(), 1);
}

TEST(Crash, AServerRestartInMidRsyncIsOnlyAPause) {
  Cluster cluster;
  MountDaemon& mount = cluster.Mount();
  const Path source = cluster.scratch().Make("source");
  for (int i = 0; i < 4; ++i) MakeSampleTree(source / std::to_string(i), i);
  Process rsync({"rsync", "-aH", "--fsync", source, mount.path()});
  Eventually([&] { return cluster.Status().counters().inodes() > 20; });
  cluster.server().Kill();
  EXPECT_TRUE(rsync.IsRunning());
  cluster.server().Start();
  const Outcome outcome = rsync.Wait();
  EXPECT_EQ(outcome.exit_code, 0) << outcome;
  mount.Remount();
  EXPECT_EQ(Difference(DescribeTree(source), DescribeTree(mount / "source")), "");
}

TEST(Crash, WithTheServerGoneAWaitEndsOrCanBeInterrupted) {
  Cluster cluster;
  MountDaemon& patient = cluster.Mount({"-o", "timeout=100000"});
  MountDaemon& hasty = cluster.Mount({"-o", "timeout=3"});
  cluster.server().Kill();
  Process waiter({"cat", patient / "file"});
  EXPECT_EQ(ErrnoOf(access((hasty / "file").c_str(), F_OK)), EIO);
  EXPECT_EQ(waiter.Stop(SIGINT).exit_code, 128 + SIGINT);
  patient.Unmount();
}

}  // namespace
}  // namespace evenfs::test
