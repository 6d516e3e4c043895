// A mount accepts no more than is known to fit, and can delete its way out of what does not.
#include <fcntl.h>
#include <unistd.h>

#include "tests/cluster/clients/fixture.h"

namespace evenfs::test {
namespace {

class FullVolume : public testing::Test {
 protected:
  FullVolume() {
    WriteFile(mount_ / "old", Random(1).Bytes(12 * kMiB));
    mount_.Sync();
  }

  void ShrinkAndStartNodes(const std::string& capacity) {
    for (const char* node : {"node1", "node2", "node3"})
      cluster_.Ask({"node", "set", node, "--capacity", capacity});
    for (const int node : {0, 1}) cluster_.node(node).Start({"--capacity", capacity});
  }

  // The nodes shrink after the mount has accepted this, so that there is room for only one of the
  // two files.
  void AcceptTooMuch(const std::string& script = ":") {
    cluster_.KillNodes({0, 1});
    WriteFile(mount_ / "new", content_);
    WriteFile(mount_ / "small", "fits");
    Shell(mount_, script);
    ShrinkAndStartNodes("9M");
    Eventually([&] { return ErrnoOf(fsync(OpenFile(mount_.path(), O_RDONLY).get())) == ENOSPC; });
  }

  Cluster cluster_{ThreeNodes()};
  MountDaemon& mount_ = cluster_.Mount({"-o", "timeout=3"});
  const std::string content_ = Random(2).Bytes(10 * kMiB);
};

TEST_F(FullVolume, DeletingWhatDoesNotFitLetsTheRestThrough) {
  AcceptTooMuch();
  // Each of these ends a batch, until there are more than a mount usually keeps.
  for (int i = 0; i < 10; ++i) {
    Must(chmod((mount_ / "small").c_str(), 0600 + i));
    EXPECT_EQ(ErrnoOf(fsync(OpenFile(mount_.path(), O_RDONLY).get())), ENOSPC);
  }
  remove(mount_ / "new");
  mount_.Remount();
  EXPECT_EQ(ReadFile(mount_ / "small"), "fits");
  EXPECT_EQ(file_size(mount_ / "old"), 12 * kMiB);
  EXPECT_FALSE(exists(mount_ / "new"));
  cluster_.Ask({"fsck"});
}

TEST_F(FullVolume, DeletingAnOlderFileMakesRoomEvenIfTheMountDiesInBetween) {
  AcceptTooMuch();
  remove(mount_ / "old");
  Eventually([&] { return cluster_.Status().counters().logical_bytes() == 0; });
  mount_.Kill();
  cluster_.Ask({"gc", "--now"});
  mount_.Start();
  Eventually([&] { return is_empty(mount_.directory() / "journal"); });
  mount_.Remount();
  EXPECT_EQ(Digest(ReadFile(mount_ / "new")), Digest(content_));
  EXPECT_FALSE(exists(mount_ / "old"));
  cluster_.Ask({"fsck"});
}

TEST_F(FullVolume, AFileThatIsOnlyReplacedStaysUntilItsSuccessorIsCommitted) {
  AcceptTooMuch("mv new old");
  remove(mount_ / "small");
  EXPECT_EQ(ErrnoOf(fsync(OpenFile(mount_.path(), O_RDONLY).get())), ENOSPC);
  EXPECT_EQ(cluster_.Status().counters().logical_bytes(), 12 * kMiB);
}

TEST_F(FullVolume, AFileThatDoesNotFitGoesOnceACommittedOneHasReplacedIt) {
  AcceptTooMuch();
  rename(mount_ / "old", mount_ / "new");
  mount_.Commit();
  EXPECT_EQ(cluster_.Status().counters().logical_bytes(), 12 * kMiB + 4);
}

// The first batch has been merged, and the second does not fit.
class FullVolumeInALeaseExpiry : public FullVolume {
 protected:
  FullVolumeInALeaseExpiry() {
    Shell(mount_, "printf base >both; sync .");
    cluster_.KillNodes({0, 1});
    Shell(mount_, "printf mine >both; sync . 2>/dev/null || true");
    WriteFile(mount_ / "new", content_);
    mount_.Kill();
    ShrinkAndStartNodes("10M");
    other_ = &cluster_.Mount();
    Shell(*other_, "printf your >both; sync .");
    mount_.Start();
    AwaitLog(mount_, "the nodes are full");
  }

  MountDaemon* other_ = nullptr;
};

TEST_F(FullVolumeInALeaseExpiry, DeletingTheOthersVersionOfAFileLeavesTheMountsOwn) {
  Shell(mount_, "rm both old new");
  mount_.Commit();
  EXPECT_EQ(FilesUnder(other_->path()), FileContents({{"both!", "mine"}}));
}

TEST_F(FullVolumeInALeaseExpiry, WhatOthersDeleteMakesRoom) {
  Shell(*other_, "rm old; sync .");
  cluster_.Ask({"gc", "--now"});
  Eventually([&] { return is_empty(mount_.directory() / "journal"); });
  EXPECT_EQ(Digest(ReadFile(*other_ / "new")), Digest(content_));
}

TEST(Credit, WithNodesDownAMountAcceptsOnlyWhatTheyLastHadRoomFor) {
  Cluster cluster(ThreeNodes({"--capacity", "8M"}));
  MountDaemon& mount = cluster.Mount({"-o", "timeout=2"});
  cluster.KillNodes({0, 1});
  cluster.Ask({"status"}, 3);
  const std::string content = Random().Bytes(20 * kMiB);
  const Descriptor file = OpenFile(mount / "file", O_WRONLY | O_CREAT);
  size_t accepted = 0;
  while (accepted < content.size() && write(file.get(), content.data() + accepted, kMiB) == kMiB)
    accepted += kMiB;
  EXPECT_GT(accepted, 0);
  cluster.StartNodes({0, 1});
  Eventually([&] { return is_empty(mount.directory() / "journal"); });
  EXPECT_EQ(cluster.Status().counters().logical_bytes(), accepted);
}

TEST(Credit, TheLargestBatchesThatAMountMakesAreCommitted) {
  Cluster cluster({.nodes = 3, .volume_flags = {"--code", "2+1", "--chunking", "fixed:4K"}});
  MountDaemon& mount = cluster.Mount();
  Descriptor file = OpenFile(mount / "sparse", O_WRONLY | O_CREAT);
  for (off_t offset = 0; offset < 600'000; offset += 2) Must(pwrite(file.get(), "x", 1, offset));
  file = Descriptor();
  const std::string target(PATH_MAX - 1, 't');
  for (int i = 0; i < 3000; ++i)
    create_symlink(target, mount / (std::to_string(i) + std::string(250, 'n')));
  mount.Remount();
  EXPECT_EQ(std::ranges::count(ReadFile(mount / "sparse"), 'x'), 300'000);
  EXPECT_EQ(DescribeTree(mount.path()).size(), 3001);
}

}  // namespace
}  // namespace evenfs::test
