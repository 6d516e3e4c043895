// What outages do to the way that stripes are spread.
#include <gmock/gmock.h>

#include "common/base/units.h"
#include "tests/support/checks.h"
#include "tests/support/cluster/cluster.h"
#include "tests/support/random.h"

namespace evenfs::test {
namespace {

class UnequalDomains : public testing::Test {
 protected:
  // Writes a file while the two nodes of the smaller domain are down.
  void WriteDuringAnOutage(const Words& flags) {
    cluster_.emplace(ClusterOptions{.nodes = 0, .volume_flags = Words{"--code", "2+2"} + flags});
    for (int node = 0; node < 6; ++node)
      cluster_->AddNode({"--domain", node < 4 ? "large" : "small"});
    cluster_->AwaitHealth("healthy");
    MountDaemon& mount = cluster_->Mount();
    cluster_->KillNodes({4, 5});
    WriteFile(mount / "file", content_);
    mount.Unmount();
    cluster_->StartNodes({4, 5});
  }

  void ExpectToSurviveTheLargerAndTheServer() {
    Eventually([&] { return cluster_->Status().backup_current(); });
    EXPECT_EQ(cluster_->Status().redundancy().spare_domains(), 1);
    cluster_->server().Kill();
    remove_all(cluster_->server().directory());
    for (int node = 0; node < 6; ++node) cluster_->node(node).Kill();
    const Outcome outcome = RunCommand(
        Evenfs({"recover", "--force", "--data", cluster_->server().directory(), "--disk",
                cluster_->node(4).directory(), "--disk", cluster_->node(5).directory()}));
    ASSERT_EQ(outcome.exit_code, 3) << outcome;
    cluster_->server().Start();
    cluster_->StartNodes({4, 5});
    EXPECT_EQ(Digest(ReadFile(cluster_->Mount() / "file")), Digest(content_));
  }

  const std::string content_ = Random().Bytes(6 * kMiB);
  std::optional<Cluster> cluster_;
};

TEST_F(UnequalDomains, TheVolumeStaysDegradedUntilItsStripesAreSpread) {
  WriteDuringAnOutage(WithoutMaintenance());
  const nlohmann::json status = cluster_->Ask({"status"}, 3);
  EXPECT_GT(status["crowded_stripes"], 0);
  cluster_->Ask({"repair"});
  cluster_->AwaitHealth("healthy");
  ExpectToSurviveTheLargerAndTheServer();
}

TEST_F(UnequalDomains, TheVolumeSpreadsThemByItself) {
  WriteDuringAnOutage({});
  cluster_->AwaitHealth("healthy");
  ExpectToSurviveTheLargerAndTheServer();
}

TEST(ShortOutage, RewritesNothingWhenThereIsNoNodeToSpare) {
  Cluster cluster({.nodes = 4, .volume_flags = {"--code", "2+2", "--repair-delay", "1s"}});
  MountDaemon& mount = cluster.Mount();
  WriteFile(mount / "file", Random().Bytes(6 * kMiB));
  mount.Sync();
  const std::vector<Path> before = cluster.ShardFiles(0);
  cluster.KillNodes({3});
  Eventually([&] { return cluster.NodeStatus(3).down_seconds() > 5; });
  cluster.StartNodes({3});
  cluster.AwaitHealth("healthy");
  EXPECT_EQ(cluster.ShardFiles(0), before);
}

}  // namespace
}  // namespace evenfs::test
