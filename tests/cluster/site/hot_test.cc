// Extra copies of data that is read often.

#include <csignal>

#include "common/base/units.h"
#include "tests/support/checks.h"
#include "tests/support/cluster/cluster.h"
#include "tests/support/random.h"

namespace evenfs::test {
namespace {

class HotData : public testing::Test {
 protected:
  // The file lies on nodes 0 to 2, and 3 to 5 come later.
  void Begin(const Words& flags) {
    cluster_.emplace(ClusterOptions{
        .nodes = 3,
        .volume_flags = WithoutMaintenance() + flags + Words{"--code", "2+1", "--hot-reads", "2"}});
    mount_ = &cluster_->Mount();
    WriteFile(*mount_ / "hot", content_);
    mount_->Sync();
    for (int i = 0; i < 3; ++i) cluster_->AddNode();
    shards_ = CountShards();
  }

  size_t CountShards() {
    size_t count = 0;
    for (int node = 0; node < 6; ++node) count += cluster_->ShardFiles(node).size();
    return count;
  }

  void ReadAfresh() {
    mount_->Remount();
    EXPECT_EQ(Digest(ReadFile(*mount_ / "hot")), Digest(content_));
  }

  void ReadUntilReplicated(uint64_t bytes) {
    Eventually([&] {
      ReadAfresh();
      return cluster_->Status().hot().bytes() >= bytes;
    });
  }

  const std::string content_ = Random().Bytes(4 * kMiB);
  std::optional<Cluster> cluster_;
  MountDaemon* mount_ = nullptr;
  size_t shards_ = 0;
};

TEST_F(HotData, ItGainsCopiesOnIdleNodesWhichReadersUse) {
  Begin({"--hot-space", "1G"});
  ReadUntilReplicated(3 * content_.size());
  for (const int node : {3, 4, 5}) EXPECT_FALSE(cluster_->ShardFiles(node).empty());
  cluster_->Ask({"gc", "--now"});
  cluster_->Ask({"fsck", "--deep"});
  // They count for no redundancy, and yet they are all that is left to read.
  mount_->Remount();
  cluster_->KillNodes({0, 1});
  EXPECT_EQ(cluster_->Status().health().state(), "unavailable");
  ReadAfresh();
}

TEST_F(HotData, CopiesKeepToTheBudgetAndGoWhenItCools) {
  Begin({"--hot-space", "3M", "--hot-window", "3s"});
  ReadUntilReplicated(1);
  Eventually([&] {
    const uint64_t bytes = cluster_->Status().hot().bytes();
    EXPECT_LE(bytes, 3 * kMiB);
    return bytes == 0 && CountShards() == shards_;
  });
  ReadAfresh();
}

TEST_F(HotData, NothingDependsOnACopy) {
  Begin({"--hot-space", "1G"});
  ReadUntilReplicated(2 * content_.size());
  for (const Path& copy : cluster_->ShardFiles(3)) WriteAt(copy, file_size(copy) / 2, "rot");
  for (const Path& copy : cluster_->ShardFiles(4)) remove(copy);
  ReadAfresh();
  cluster_->node(5).Kill();
  ReadAfresh();
  cluster_->node(5).Start();

  mount_->Unmount();
  cluster_->RestartServices(SIGKILL);
  Eventually([&] { return CountShards() == shards_; });
  cluster_->Ask({"fsck", "--deep"});
}

}  // namespace
}  // namespace evenfs::test
