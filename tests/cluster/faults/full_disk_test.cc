// ENOSPC reaches the writer, all that was accepted is kept, and deleting still works.
#include <fcntl.h>
#include <sys/mount.h>
#include <unistd.h>

#include <future>

#include "common/base/units.h"
#include "tests/support/checks.h"
#include "tests/support/cluster/cluster.h"
#include "tests/support/random.h"

namespace evenfs::test {
namespace {

// Writes until the disk is full. Returns the digest of what was accepted.
std::string FillUp(const Path& path, uint64_t stream = 0, size_t piece_bytes = 256 * kKiB) {
  const Descriptor file = OpenFile(path, O_WRONLY | O_CREAT);
  Random random(stream);
  std::string accepted;
  while (true) {
    const std::string piece = random.Bytes(piece_bytes);
    const ssize_t count = write(file.get(), piece.data(), piece.size());
    if (count < 0) break;
    accepted.append(piece, 0, count);
  }
  EXPECT_EQ(errno, ENOSPC);
  return Digest(accepted);
}

class FullDisk : public testing::Test {
 protected:
  ~FullDisk() override {
    cluster_.reset();
    for (const Path& disk : small_disks_) EXPECT_EQ(umount2(disk.c_str(), MNT_DETACH), 0);
  }

  Path MakeSmallDisk(const std::string& name, const std::string& size) {
    const Path& disk = small_disks_.emplace_back(disks_.Make(name));
    Must(mount("none", disk.c_str(), "tmpfs", 0, ("size=" + size).c_str()));
    return disk;
  }

  void Start(const Words& node_flags = {}) {
    cluster_ =
        std::make_unique<Cluster>(ClusterOptions{.node_flags = node_flags, .disks = disks_.path()});
    mount_ = &cluster_->Mount();
    MakeSampleTree(*mount_ / "kept");
    MakeSampleTree(*mount_ / "doomed");
    kept_ = DescribeTree(*mount_ / "kept");
    mount_->Sync();
  }

  void ExpectReadingAndDeletingToWork() {
    mount_->Restart();
    EXPECT_EQ(Difference(kept_, DescribeTree(*mount_ / "kept")), "");
    const uint64_t before = cluster_->Status().counters().inodes();
    MustRun({"rm", "-r", *mount_ / "doomed"});
    mount_->Sync();
    EXPECT_LT(cluster_->Status().counters().inodes(), before - 100);
  }

  void ExpectWritingToWork() {
    WriteFile(*mount_ / "new", "there is room again");
    mount_->Sync();
    mount_->Restart();
    EXPECT_EQ(ReadFile(*mount_ / "new"), "there is room again");
  }

  TempDirectory disks_;
  std::vector<Path> small_disks_;
  std::unique_ptr<Cluster> cluster_;
  MountDaemon* mount_ = nullptr;
  TreeDescription kept_;
};

TEST_F(FullDisk, NodesAtTheirCapacityUnderTwoWriters) {
  Start({"--capacity", "20M"});
  const MountDaemon& second = cluster_->Mount();
  auto other = std::async(std::launch::async, [&] { return FillUp(second / "other", 1); });
  const std::string accepted = FillUp(*mount_ / "file");
  const std::string accepted_too = other.get();
  second.Sync();
  ExpectReadingAndDeletingToWork();
  EXPECT_EQ(Digest(ReadFile(*mount_ / "file")), accepted);
  EXPECT_EQ(Digest(ReadFile(*mount_ / "other")), accepted_too);
  EXPECT_GT(cluster_->BytesOnNodes(), 6 * 18 * kMiB);
}

TEST_F(FullDisk, NodesOnUnequalDisks) {
  for (int i = 1; i <= 6; ++i)
    MakeSmallDisk(fmt::format("node{}", i), fmt::format("{}M", 5 + 4 * i));
  Start();
  const std::string accepted = FillUp(*mount_ / "file");
  ExpectReadingAndDeletingToWork();
  EXPECT_EQ(Digest(ReadFile(*mount_ / "file")), accepted);
}

// The sample trees are larger than the disk, which only slows their writer.
TEST_F(FullDisk, AJournalDiskThatOthersFill) {
  const Path disk = MakeSmallDisk("state1", "4M");
  Start();
  FillUp(disk / "stranger", 0, 4096);
  EXPECT_EQ(ErrnoOf(write(OpenFile(*mount_ / "doomed/empty", O_WRONLY).get(), "x", 1)), ENOSPC);
  ExpectReadingAndDeletingToWork();
  std::filesystem::remove(disk / "stranger");
  ExpectWritingToWork();
}

TEST_F(FullDisk, AMetadataDiskThatTheVolumeFills) {
  MakeSmallDisk("meta", "12M");
  Start();
  const std::string target(4000, 't');
  size_t made = 0;
  while (symlink(target.c_str(), (*mount_ / std::to_string(made)).c_str()) == 0) ++made;
  EXPECT_EQ(errno, ENOSPC);
  ExpectReadingAndDeletingToWork();
  EXPECT_EQ(read_symlink(*mount_ / std::to_string(made - 1)), target);
  EXPECT_THAT(cluster_->Admin({"status"}).output, testing::HasSubstr("metadata disk is full"));
}

TEST_F(FullDisk, AMetadataDiskThatOthersFill) {
  const Path disk = MakeSmallDisk("meta", "64M");
  Start();
  FillUp(disk / "stranger", 0, 4096);
  // Asking for the status has the mount renew its credit.
  EXPECT_THAT(cluster_->Admin({"status"}).output, testing::HasSubstr("metadata disk is full"));
  FillUp(*mount_ / "doomed/empty");
  cluster_->server().Kill();
  cluster_->server().Start();
  ExpectReadingAndDeletingToWork();
  std::filesystem::remove(disk / "stranger");
  ExpectWritingToWork();
}

}  // namespace
}  // namespace evenfs::test
