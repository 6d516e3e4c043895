// Nodes that join, change and leave.
#include <csignal>

#include "common/base/units.h"
#include "tests/support/cluster/stocked_volume.h"

namespace evenfs::test {
namespace {

using testing::HasSubstr;

class Membership : public StockedVolume {
 protected:
  void ExpectRefusal(const Words& verb, const char* cause) {
    const Outcome outcome = cluster_->Admin(verb);
    EXPECT_EQ(outcome.exit_code, 1) << outcome;
    EXPECT_THAT(outcome.errors, HasSubstr(cause));
  }

  pb::NodeState StateOf(int node) { return cluster_->NodeStatus(node).record().state(); }
};

TEST_F(Membership, ANodeIsDrainedUnderRsyncAndSwitchedOffWithNoLossOfRedundancy) {
  Stock({.nodes = 7});
  const Path source = cluster_->scratch().Make("source");
  for (int i = 0; i < 150; ++i) WriteFile(source / std::to_string(i), Random(2 + i).Bytes(200'000));
  const uint64_t before = cluster_->Status().counters().compressed_bytes();
  Process rsync({"rsync", "-a", "--fsync", "--bwlimit=8M", source / "", *mount_ / "copy"});
  Eventually([&] { return cluster_->Status().counters().compressed_bytes() > before; });
  ASSERT_TRUE(rsync.IsRunning());

  cluster_->Ask({"node", "drain", "node3"});
  cluster_->KillNodes({2});
  EXPECT_EQ(rsync.Wait().exit_code, 0);
  mount_->Sync();
  EXPECT_EQ(cluster_->Ask({"status"})["nodes_to_spare"], 2);
  cluster_->Ask({"node", "remove", "node3"});
  ExpectWhole();
  cluster_->KillNodes({0, 6});
  EXPECT_EQ(Difference(DescribeTree(source), DescribeTree(*mount_ / "copy")), "");
}

TEST_F(Membership, ADrainWithTooFewNodesOrTooLittleRoomFailsAndTheNodeStays) {
  Stock({});
  const std::vector<Path> shards = cluster_->ShardFiles(0);
  ExpectRefusal({"node", "drain", "node1"}, "add a node first");
  cluster_->AddNode({"--capacity", "2M"});
  ExpectRefusal({"node", "drain", "node1"}, "no room");
  EXPECT_EQ(StateOf(0), pb::NODE_STATE_ACTIVE);

  cluster_->Ask({"node", "set", "node7", "--capacity", "none"});
  const nlohmann::json estimate = cluster_->Ask({"node", "drain", "node1", "--dry-run"});
  EXPECT_EQ(estimate["transfers"][0]["to"], "node7");
  EXPECT_EQ(StateOf(0), pb::NODE_STATE_ACTIVE);
  EXPECT_EQ(cluster_->ShardFiles(0), shards);

  cluster_->Ask({"node", "drain", "node1"});
  EXPECT_EQ(cluster_->BytesOnNode(0), 0);
  ExpectWhole();
}

TEST_F(Membership, ADrainGoesOnAfterARestart) {
  Stock({});
  Daemon& target = cluster_->AddNode();
  target.Signal(SIGSTOP);
  Process drain(Evenfs({"node", "drain", "node1", "--server", cluster_->address(), "--insecure"}));
  Eventually([&] { return StateOf(0) == pb::NODE_STATE_DRAINING; });
  drain.Stop(SIGKILL);
  cluster_->RestartServices(SIGKILL);
  Eventually([&] { return StateOf(0) == pb::NODE_STATE_DRAINED; });
  cluster_->KillNodes({0});
  ExpectToReadWithout({1, 2});
}

TEST_F(Membership, ARemovalThatWouldLoseDataIsRefused) {
  Stock({.volume_flags = WithoutMaintenance()});
  ExpectRefusal({"node", "remove", "node1"}, "drain");
  cluster_->KillNodes({0, 1, 2});
  ExpectRefusal({"node", "remove", "node1"}, "--force");
  cluster_->StartNodes({0, 1, 2});
  ExpectWhole();
}

TEST_F(Membership, ADeadNodeIsReplacedAndItsDiskCannotComeBack) {
  Stock({});
  cluster_->KillNodes({1});
  cluster_->Ask({"node", "remove", "node2"}, 3);
  const Outcome zombie =
      RunCommand(Evenfs({"serve", "node", "--data", cluster_->node(1).directory(), "--listen",
                         "127.0.0.1:0", "--server", cluster_->address(), "--insecure"}));
  EXPECT_THAT(zombie.errors, HasSubstr("has been removed"));

  remove_all(cluster_->node(1).directory());
  cluster_->StartNodes({1});
  cluster_->AwaitHealth("healthy");
  ExpectToReadWithout({0, 5});
  ExpectWhole();
}

TEST_F(Membership, ARepeatedRemovalSparesTheDiskThatHasTakenTheName) {
  Stock({.volume_flags = WithoutMaintenance()});
  cluster_->KillNodes({1});
  pb::JobOrder order;
  order.set_request_id(7);
  order.set_kind(pb::JOB_KIND_REMOVE);
  order.set_node("node2");
  Must(cluster_->RunJob(order));
  cluster_->AddNode({"--name", "node2"});
  cluster_->server().Stop();
  cluster_->server().Start();
  Must(cluster_->RunJob(order));
  EXPECT_EQ(cluster_->Status().nodes_size(), 6);
}

TEST_F(Membership, RebalancingFillsNewNodes) {
  Stock({.volume_flags = WithoutMaintenance()});
  for (int i = 0; i < 30; ++i) {
    WriteFile(*mount_ / std::to_string(i), Random(2 + i).Bytes(2 * kMiB));
    mount_->Sync();
  }
  cluster_->AddNode();
  cluster_->AddNode();
  EXPECT_GT(cluster_->Ask({"rebalance", "--dry-run"})["total_bytes"], 0);
  EXPECT_THAT(cluster_->ShardFiles(7), testing::IsEmpty());

  cluster_->Ask({"rebalance"});
  const double mean = static_cast<double>(cluster_->BytesOnNodes()) / 8;
  for (int node = 0; node < 8; ++node) EXPECT_NEAR(cluster_->BytesOnNode(node), mean, mean / 5);
  EXPECT_LT(cluster_->Ask({"rebalance"}).at("done_bytes"), kMiB);
  ExpectWhole();
}

TEST_F(Membership, RebalancingSpreadsStripesOverNewFailureDomains) {
  Stock({.volume_flags = WithoutMaintenance(), .node_flags = {"--domain", "a"}});
  for (const char* domain : {"b", "b", "c", "c"}) cluster_->AddNode({"--domain", domain});
  EXPECT_EQ(cluster_->Ask({"status"}, 3)["domains_to_spare"], 0);
  cluster_->Ask({"rebalance"});
  EXPECT_EQ(cluster_->Ask({"status"})["domains_to_spare"], 1);
  ExpectToReadWithout({0, 1, 2, 3, 4, 5});
}

TEST_F(Membership, WhatIsSetOutlivesARestart) {
  cluster_ = std::make_unique<Cluster>(ClusterOptions{.node_flags = {"--domain", "old"}});
  cluster_->Ask({"node", "set", "NODE2", "--name", "attic", "--domain", "house", "--capacity",
                 "1.5 tb", "--bandwidth", "100Mbit"});
  cluster_->RestartServices(SIGKILL);
  const nlohmann::json node = cluster_->Ask({"node", "list"})["nodes"][1];
  EXPECT_EQ(node["name"], "attic");
  EXPECT_EQ(node["domain"], "house");
  EXPECT_EQ(node["capacity_bytes"], 1'500'000'000'000);
  EXPECT_EQ(node["bandwidth_bytes_per_second"], 12'500'000);
}

}  // namespace
}  // namespace evenfs::test
