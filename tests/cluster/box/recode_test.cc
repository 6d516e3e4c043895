// `pool set`, which changes the code of the data that a pool holds.
#include <csignal>

#include "common/base/units.h"
#include "tests/support/checks.h"
#include "tests/support/cluster/cluster.h"
#include "tests/support/random.h"

namespace evenfs::test {
namespace {

using testing::HasSubstr;

class Recoding : public testing::Test {
 protected:
  void Begin(int nodes, const std::string& code, const Words& node_flags = {}) {
    cluster_.emplace(ClusterOptions{.nodes = nodes,
                                    .volume_flags = Words{"--code", code} + WithoutMaintenance(),
                                    .node_flags = node_flags});
    mount_ = &cluster_->Mount();
  }
  void Stock(int files, uint64_t bytes) {
    for (int file = 0; file < files; ++file) {
      const std::string name = std::to_string(contents_.size());
      const std::string content = Random(contents_.size()).Bytes(bytes);
      WriteFile(*mount_ / name, content);
      contents_[name] = Digest(content);
      mount_->Commit();
    }
    mount_->Sync();
  }
  static Words SetCode(const std::string& code) {
    return {"pool", "set", "default", "--code", code};
  }
  bool IsRecoding() const { return cluster_->Status().pools(0).pool().recode_marks() != 0; }
  double Overhead() const {
    const pb::VolumeCounters counters = cluster_->Status().counters();
    return static_cast<double>(counters.data_shard_bytes() + counters.parity_shard_bytes()) /
           static_cast<double>(counters.compressed_bytes());
  }
  void ExpectWholeWithout(const std::vector<int>& nodes) {
    mount_->Remount();
    cluster_->KillNodes(nodes);
    for (const auto& [name, digest] : contents_)
      EXPECT_EQ(Digest(ReadFile(*mount_ / name)), digest);
    cluster_->StartNodes(nodes);
  }

  std::optional<Cluster> cluster_;
  MountDaemon* mount_ = nullptr;
  std::map<std::string, std::string> contents_;
};

TEST_F(Recoding, RaisesTheParityOfAllDataAndOfTheMetadataBackup) {
  Begin(3, "2+1");
  Stock(6, 3 * kMiB);
  Stock(3, 100);
  cluster_->ExpectRefusals({{SetCode("4+2"), "needs 6 nodes, and pool default has 3"},
                            {SetCode("4+0"), "is impossible"},
                            {{"pool", "set", "none", "--code", "1+2"}, "no pool is called"}});
  for (int node = 0; node < 3; ++node) cluster_->AddNode();
  const nlohmann::json plan = cluster_->Ask(SetCode("4+2") + Words{"--dry-run"});
  EXPECT_GE(plan["rewritten_bytes"], 18 * kMiB);
  EXPECT_EQ(cluster_->Ask({"status"})["code"], "2+1");

  EXPECT_THAT(MustSucceed(cluster_->Admin(SetCode("4+2"))), HasSubstr("any 2 can be lost"));
  EXPECT_EQ(cluster_->Ask({"status"})["code"], "4+2");
  EXPECT_FALSE(IsRecoding());
  EXPECT_LT(Overhead(), 1.6);
  EXPECT_LT(cluster_->BytesOnNodes(), 30 * kMiB);
  EXPECT_EQ(cluster_->Ask(SetCode("4+2"))["rewritten_bytes"], 0);
  for (const int first : {0, 2, 4}) ExpectWholeWithout({first, first + 1});

  mount_->Unmount();
  cluster_->server().Kill();
  remove_all(cluster_->server().directory());
  Words recover = {"recover", "--data", cluster_->server().directory()};
  for (int node = 0; node < 6; ++node) {
    cluster_->node(node).Stop();
    if (node >= 2) recover = recover + Words{"--disk", cluster_->node(node).directory()};
  }
  EXPECT_EQ(RunCommand(Evenfs(recover)).exit_code, 3);
  cluster_->server().Start();
  cluster_->StartNodes({2, 3, 4, 5});
  mount_->Start();
  for (const auto& [name, digest] : contents_) EXPECT_EQ(Digest(ReadFile(*mount_ / name)), digest);
}

TEST_F(Recoding, LessRedundancyNeedsForceAndLetsNodesGo) {
  Begin(6, "4+2");
  Stock(4, 3 * kMiB);
  cluster_->ExpectRefusals({{SetCode("2+1"), "survives 2; add --force"}});
  cluster_->Ask({"gc", "--now"});
  EXPECT_EQ(cluster_->Status().redundancy().spare_nodes(), 2);
  cluster_->Ask(SetCode("2+1") + Words{"--force"});
  for (const char* node : {"node4", "node5", "node6"}) cluster_->Ask({"node", "drain", node});
  cluster_->KillNodes({3, 4, 5});
  ExpectWholeWithout({0});
}

TEST_F(Recoding, SurvivingFewerFailureDomainsNeedsForceToo) {
  Begin(6, "2+1");
  for (int node = 0; node < 6; ++node)
    cluster_->Ask(
        {"node", "set", fmt::format("node{}", node + 1), "--domain", std::to_string(node / 2)});
  Stock(1, kMiB);
  cluster_->ExpectRefusals({{SetCode("5+1"), "0 failure domains"}});
  cluster_->Ask(SetCode("4+2"));
  EXPECT_EQ(cluster_->Status().redundancy().spare_domains(), 1);
}

TEST_F(Recoding, TooLittleRoomIsRefusedAndLittleRoomIsEnough) {
  Begin(3, "2+1", {"--capacity", "32M"});
  Stock(10, 5 * kMiB);
  cluster_->ExpectRefusals({{SetCode("1+2"), "too little room"}});
  EXPECT_FALSE(IsRecoding());
  for (int node = 0; node < 3; ++node) cluster_->AddNode({"--capacity", "16M"});
  cluster_->Ask(SetCode("4+2"));
  ExpectWholeWithout({0, 3});
}

TEST_F(Recoding, AChangeThatCouldNotBeginIsRefused) {
  Begin(3, "2+1");
  Stock(2, 4 * kMiB);
  for (const char* node : {"node1", "node2", "node3"})
    cluster_->Ask({"node", "set", node, "--capacity", "4M"});
  for (int node = 0; node < 2; ++node) cluster_->AddNode();
  cluster_->ExpectRefusals({{SetCode("3+2"), "run 'evenfs rebalance'"}});
  cluster_->Ask({"rebalance"});
  cluster_->Ask(SetCode("3+2"));
  ExpectWholeWithout({0, 4});
}

TEST_F(Recoding, DataThatItFindsLostIsReportedAtOnce) {
  Begin(4, "2+1");
  Stock(1, kMiB);
  for (int node = 0; node < 4; ++node) {
    for (const Path& shard : cluster_->ShardFiles(node))
      WriteAt(shard, 100 * kKiB, Random(node).Bytes(300 * kKiB));
  }
  const Outcome outcome = cluster_->Admin(SetCode("2+2"));
  EXPECT_EQ(outcome.exit_code, 3);
  EXPECT_THAT(outcome.output, HasSubstr("The volume is lost"));
}

TEST_F(Recoding, ABatchThatWasPlannedBeforeTheChangeIsRecodedToo) {
  Begin(4, "3+1");
  Stock(1, kMiB);
  // The batch is planned, and then waits for the frozen node.
  cluster_->node(0).Signal(SIGSTOP);
  const std::string content = Random(77).Bytes(4 * kMiB);
  WriteFile(*mount_ / "late", content);
  contents_["late"] = Digest(content);
  Process sync(Evenfs({"sync", mount_->path()}));
  Eventually([&] { return cluster_->BytesOnNode(1) > kMiB; });
  mount_->Signal(SIGSTOP);
  cluster_->node(0).Signal(SIGCONT);
  cluster_->AwaitHealth("healthy");
  cluster_->Ask(SetCode("2+2"));
  mount_->Signal(SIGCONT);
  MustSucceed(sync.Wait());
  Eventually([&] { return !IsRecoding(); });
  EXPECT_EQ(cluster_->Status().redundancy().spare_nodes(), 2);
  ExpectWholeWithout({0, 1});
}

TEST_F(Recoding, GoesOnByItselfAfterAKillAndWithoutANodeThatIsGone) {
  Begin(3, "2+1");
  Stock(8, 24 * kMiB);
  for (int node = 0; node < 3; ++node) cluster_->AddNode();
  {
    Process order(Evenfs(SetCode("4+2") + Words{"--server", cluster_->address(), "--insecure"}));
    Eventually([&] { return IsRecoding(); });
    cluster_->server().Kill();
  }
  cluster_->node(0).Kill();
  cluster_->server().Start();
  EXPECT_THAT(cluster_->Admin({"status"}).output, HasSubstr("does not have the code 4+2 yet"));
  cluster_->Admin({"node", "remove", "node1"});
  Stock(1, kMiB);
  Eventually([&] { return !IsRecoding(); });
  EXPECT_EQ(cluster_->Status().redundancy().spare_nodes(), 2);
  ExpectWholeWithout({1, 4});
  cluster_->AddNode();
  cluster_->Ask({"repair"});
  EXPECT_LT(Overhead(), 1.6);
  cluster_->Ask({"fsck", "--deep"});
}

}  // namespace
}  // namespace evenfs::test
