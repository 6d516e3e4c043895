// Pools, and directories that are bound to them.

#include <fcntl.h>
#include <unistd.h>

#include <csignal>

#include "common/base/units.h"
#include "tests/support/checks.h"
#include "tests/support/cluster/cluster.h"
#include "tests/support/random.h"

namespace evenfs::test {
namespace {

using testing::HasSubstr;

// Nodes 0 to 2 are the default pool, with 2+1, and 3 to 6 are "far", with 2+2.
class Pools : public testing::Test {
 protected:
  void Begin(const std::string& near_capacity, const std::string& far_capacity) {
    cluster_.emplace(ClusterOptions{.nodes = 3,
                                    .volume_flags = WithoutMaintenance() + Words{"--code", "2+1"},
                                    .node_flags = {"--capacity", near_capacity}});
    cluster_->Ask({"pool", "create", "far", "--code", "2+2"});
    for (int i = 0; i < 4; ++i) cluster_->AddNode({"--pool", "FAR", "--capacity", far_capacity});
    mount_ = &cluster_->Mount();
  }

  Path Bind(const std::string& name, const std::string& pool) {
    create_directories(*mount_ / name);
    MustRun(Evenfs({"pool", "bind", *mount_ / name, pool}));
    return *mount_ / name;
  }

  // The pools whose nodes have any of its data.
  static std::set<std::string> PoolsUnder(const Path& path) {
    std::set<std::string> pools;
    const auto info = JsonOf({"info", path});
    for (const auto& node : info["nodes"]) {
      if (node["bytes"] > 0) pools.insert(node["name"] <= "node3" ? "default" : "far");
    }
    return pools;
  }

  uint64_t Distinct() {
    mount_->Commit();
    return cluster_->Status().counters().deduplicated_bytes();
  }

  const std::set<std::string> near_ = {"default"};
  const std::set<std::string> far_ = {"far"};
  const std::string content_ = Random(1).Bytes(3 * kMiB);
  std::optional<Cluster> cluster_;
  MountDaemon* mount_ = nullptr;
};

TEST_F(Pools, UnboundDataGoesWhereMostRoomIsAndDeduplicatesAcrossThem) {
  Begin("100M", "1G");
  WriteFile(Bind("alice", "default") / "file", content_);
  EXPECT_EQ(Distinct(), content_.size());
  WriteFile(*mount_ / "same", content_);
  EXPECT_EQ(Distinct(), content_.size());
  EXPECT_EQ(PoolsUnder(*mount_ / "same"), near_);
  WriteFile(*mount_ / "other", Random(2).Bytes(kMiB));
  EXPECT_EQ(PoolsUnder(*mount_ / "other"), far_);

  // That pool's code is its own.
  mount_->Remount();
  cluster_->KillNodes({3, 4});
  EXPECT_EQ(Digest(ReadFile(*mount_ / "other")), Digest(Random(2).Bytes(kMiB)));
}

TEST_F(Pools, ABoundDirectoryIsReadAndWrittenWithTheOtherPoolOff) {
  Begin("100M", "1G");
  MakeSampleTree(*mount_ / "unbound");
  WriteFile(*mount_ / "large", content_);
  const uint64_t once = Distinct();
  const Path alice = Bind("alice", "default");
  MakeSampleTree(alice / "deep" / "tree");
  MustRun({"cp", "--reflink=auto", *mount_ / "large", alice / "copied"});
  EXPECT_EQ(ErrnoOf(rename((*mount_ / "large").c_str(), (alice / "moved").c_str())), EXDEV);
  EXPECT_EQ(ErrnoOf(link((*mount_ / "large").c_str(), (alice / "linked").c_str())), EXDEV);
  MustRun({"mv", *mount_ / "large", alice / "moved"});
  EXPECT_EQ(Distinct(), 2 * once - content_.size());
  EXPECT_EQ(PoolsUnder(alice), near_);
  const TreeDescription tree = DescribeTree(alice / "deep");

  mount_->Remount();
  cluster_->KillNodes({3, 4, 5, 6});
  EXPECT_EQ(Difference(tree, DescribeTree(alice / "deep")), "");
  EXPECT_EQ(Digest(ReadFile(alice / "moved")), Digest(content_));
  WriteFile(alice / "new", "written meanwhile");
  mount_->Sync();
  mount_->Remount();
  EXPECT_EQ(ReadFile(alice / "new"), "written meanwhile");
  cluster_->StartNodes({3, 4, 5, 6});
  cluster_->Ask({"fsck", "--deep"});
}

TEST_F(Pools, OneBatchMayHaveTheSameContentUnderThreeBindings) {
  Begin("100M", "1G");
  const std::vector<Path> files = {Bind("a", "default") / "file", Bind("b", "far") / "file",
                                   *mount_ / "file"};
  for (const Path& file : files) WriteFile(file, content_);
  EXPECT_EQ(Distinct(), 2 * content_.size());
  EXPECT_EQ(PoolsUnder(files[0]), near_);
  EXPECT_EQ(PoolsUnder(files[1]), far_);
  mount_->Remount();
  for (const Path& file : files) EXPECT_EQ(Digest(ReadFile(file)), Digest(content_));
  cluster_->Ask({"fsck", "--deep"});
  for (const Path& file : files) remove(file);
  cluster_->Ask({"gc", "--now"});
  EXPECT_EQ(cluster_->Status().counters().chunks(), 0);
}

TEST_F(Pools, BindingReachesWhatIsThereAndOtherMountsAndTheInnermostCounts) {
  Begin("100M", "1G");
  MountDaemon& other = cluster_->Mount();
  Bind("top/inner", "far");
  create_directory(*mount_ / "top/plain");
  const Descriptor open = OpenFile(other / "top/plain/open", O_WRONLY | O_CREAT);
  cluster_->Ask({"pool", "bind", "/top", "default"});
  Must(write(open.get(), content_.data(), content_.size()));
  WriteFile(other / "top/inner/file", "inner");
  EXPECT_EQ(PoolsUnder(other / "top/plain"), near_);
  EXPECT_EQ(PoolsUnder(other / "top/inner"), far_);

  cluster_->Ask({"pool", "unbind", "/top/inner"});
  WriteFile(other / "top/inner/later", "later");
  EXPECT_EQ(PoolsUnder(other / "top/inner/later"), near_);
  rename(other / "top/inner/later", other / "top/later");
  EXPECT_EQ(cluster_->Ask({"pool", "list"})["pools"][0]["directories"],
            nlohmann::json::array({"/top"}));
  cluster_->Ask({"fsck"});

  remove_all(other / "top");
  other.Commit();
  EXPECT_EQ(cluster_->Ask({"pool", "list"})["pools"][0]["directories"].size(), 0);
}

TEST_F(Pools, AFullPoolSpillsAndStatusSaysSo) {
  Begin("6M", "1G");
  const Path alice = Bind("alice", "default");
  WriteFile(alice / "fits", content_);
  EXPECT_EQ(PoolsUnder(alice), near_);
  EXPECT_EQ(cluster_->Ask({"status"})["pools"][0]["spilled_bytes"], 0);
  const std::string large = Random(3).Bytes(20 * kMiB);
  WriteFile(alice / "spills", large);
  const uint64_t distinct = Distinct();
  EXPECT_THAT(PoolsUnder(alice / "spills"), testing::Contains("far"));
  EXPECT_GT(cluster_->Ask({"status"})["pools"][0]["spilled_bytes"], 8 * kMiB);
  EXPECT_THAT(cluster_->Admin({"status"}).output, HasSubstr("Pool default was full"));
  WriteFile(alice / "again", large);
  EXPECT_LT(Distinct(), distinct + 9 * kMiB);
  mount_->Remount();
  for (const char* name : {"spills", "again"})
    EXPECT_EQ(Digest(ReadFile(alice / name)), Digest(large));
  cluster_->Ask({"fsck", "--deep"});
}

TEST_F(Pools, MaintenanceAndRecoveryKeepEveryStripeInItsPool) {
  Begin("1G", "1G");
  const std::vector<Path> directories = {Bind("a", "default"), Bind("b", "far")};
  for (int i = 0; i < 40; ++i)
    WriteFile(directories[i % 2] / std::to_string(i), Random(i).Bytes(200 * kKiB));
  mount_->Commit();
  for (int i = 0; i < 20; ++i) remove(directories[i % 2] / std::to_string(i));
  EXPECT_GT(cluster_->Ask({"gc", "--now"})["rewritten_bytes"], 0);
  EXPECT_THAT(cluster_->Admin({"node", "drain", "node1"}).errors, HasSubstr("2+1 needs 3"));
  cluster_->AddNode({"--pool", "far", "--capacity", "1G"});
  cluster_->Ask({"rebalance"});
  cluster_->KillNodes({0});
  cluster_->Ask({"repair"});
  cluster_->StartNodes({0});
  EXPECT_EQ(PoolsUnder(directories[0]), near_);
  EXPECT_EQ(PoolsUnder(directories[1]), far_);

  const TreeDescription tree = DescribeTree(mount_->path());
  mount_->Unmount();
  cluster_->LoseServerAndRecover();
  mount_->Start();
  EXPECT_EQ(Difference(tree, DescribeTree(mount_->path())), "");
  WriteFile(directories[0] / "later", "later");
  EXPECT_EQ(PoolsUnder(directories[0]), near_);
  cluster_->Ask({"fsck", "--deep"});
}

TEST_F(Pools, WritingAgainHealsAFileInThePoolWhereItLies) {
  Begin("100M", "1G");
  WriteFile(Bind("alice", "default") / "file", content_);
  mount_->Remount();
  for (const int node : {0, 1}) {
    for (const Path& shard : cluster_->ShardFiles(node)) remove(shard);
  }
  cluster_->Ask({"fsck"}, 3);
  WriteFile(*mount_ / "unbound", content_);
  mount_->Remount();
  EXPECT_EQ(Digest(ReadFile(*mount_ / "alice/file")), Digest(content_));
}

TEST_F(Pools, APoolWhoseNodesHaveLeftHoldsNoJournalUp) {
  Begin("100M", "1G");
  const Path bob = Bind("bob", "far");
  mount_->Sync();
  // All that they hold is the metadata backup.
  for (const char* node : {"node4", "node5", "node6", "node7"})
    cluster_->Ask({"node", "drain", node});
  WriteFile(bob / "file", content_);
  EXPECT_EQ(PoolsUnder(bob), near_);
  cluster_->Ask({"node", "set", "node4", "--pool", "default"});
  cluster_->Ask({"fsck"});
}

TEST_F(Pools, TheMetadataCopyReturnsToThePoolWithMostParity) {
  Begin("100M", "1G");
  cluster_->KillNodes({3, 4, 5, 6});
  create_directory(*mount_ / "made meanwhile");
  mount_->Sync();
  EXPECT_GT(cluster_->NodeStatus(0).record().shard_bytes() +
                cluster_->NodeStatus(1).record().shard_bytes(),
            0);
  cluster_->StartNodes({3, 4, 5, 6});
  cluster_->Ask({"repair"});
  EXPECT_EQ(cluster_->Ask({"pool", "list"})["pools"][0]["stored_bytes"], 0);
}

TEST_F(Pools, WhatCannotBeDoneIsRefusedWithTheReason) {
  Begin("100M", "1G");
  WriteFile(Bind("bob", "far") / "file", content_);
  mount_->Commit();
  cluster_->Ask({"pool", "create", "empty"});
  const std::vector<std::pair<Words, std::string>> refusals = {
      {{"pool", "create", "Far"}, "already, with the code 2+2"},
      {{"pool", "create", "x", "--code", "3"}, "impossible"},
      {{"pool", "create", "a\tb"}, "printable text"},
      {{"pool", "bind", "/bob", "nowhere"}, "no pool is called"},
      {{"pool", "bind", "/bob", "empty"}, "needs 3 nodes, and 0 joined"},
      {{"pool", "bind", "/bob/file", "far"}, "not a directory"},
      {{"pool", "bind", "/carol", "far"}, "no directory /carol"},
      {{"pool", "delete", "far"}, "has the node node4"},
      {{"pool", "delete", "default"}, "cannot be deleted"},
      {{"node", "set", "node4", "--pool", "default"}, "node drain node4"},
      {{"serve", "node", "--data", cluster_->scratch() / "new", "--listen", "127.0.0.1:0", "--pool",
        "nowhere"},
       "evenfs pool create"}};
  cluster_->ExpectRefusals(refusals);
  EXPECT_EQ(cluster_->Ask({"pool", "delete", "empty"})["pools"].size(), 2);
  EXPECT_EQ(cluster_->Ask({"status"})["pools"][1]["directories"][0], "/bob");
}

}  // namespace
}  // namespace evenfs::test
