// Finding damage, mending it, and telling the operator.
#include <fcntl.h>

#include <csignal>

#include "common/base/units.h"
#include "common/text/text.h"
#include "tests/support/cluster/stocked_volume.h"

namespace evenfs::test {
namespace {

using testing::HasSubstr;

class Healing : public StockedVolume {
 protected:
  void Wipe(int node) {
    for (const auto& group :
         std::filesystem::directory_iterator(cluster_->node(node).directory() / "shards")) {
      remove_all(group);
    }
  }

  // Returns the shards, as they were.
  std::map<Path, std::string> Rot(int node) {
    std::map<Path, std::string> sound;
    for (const Path& shard : cluster_->ShardFiles(node)) {
      const std::string bytes = ReadFile(shard);
      sound[shard] = bytes.substr(bytes.size() - 1);
      WriteAt(shard, bytes.size() - 1, std::string(1, static_cast<char>(~bytes.back())));
    }
    return sound;
  }

  // Adds CRC-32C's own polynomial to the end of the shard of that index, which no checksum notices.
  void StockForged(const std::string& extension) {
    cluster_ = std::make_unique<Cluster>(
        ClusterOptions{.volume_flags = WithoutMaintenance() + Words{"--chunking", "fixed:4K"}});
    mount_ = &cluster_->Mount();
    WriteFile(*mount_ / "large", large_);
    mount_->Remount();
    for (int node = 0;; ++node) {
      for (const Path& shard : cluster_->ShardFiles(node)) {
        if (shard.extension() != extension) continue;
        ForgeAt(shard, file_size(shard) - 5);
        cluster_->Ask({"scrub"});
        return;
      }
    }
  }

  static bool IsMended(const std::map<Path, std::string>& endings) {
    return std::ranges::all_of(
        endings, [](const auto& shard) { return ReadFile(shard.first).ends_with(shard.second); });
  }

  double Overhead() {
    const pb::VolumeCounters counters = cluster_->Status().counters();
    return static_cast<double>(counters.data_shard_bytes() + counters.parity_shard_bytes()) /
           static_cast<double>(counters.compressed_bytes());
  }
};

TEST_F(Healing, AWipedNodeAndARottenOneHealByThemselves) {
  Stock({});
  // Enough stripes for each node to hold both data and parity.
  Random random(2);
  const auto holds_both = [&] {
    std::set<bool> kinds;
    for (const Path& shard : cluster_->ShardFiles(4)) kinds.insert(shard.extension() >= ".4");
    return kinds.size() == 2;
  };
  while (!holds_both()) {
    WriteFile(*mount_ / std::to_string(random.Below(1'000'000)), random.Bytes(kMiB));
    mount_->Remount();
  }
  const size_t wiped = cluster_->ShardFiles(1).size();
  Wipe(1);
  const auto rotten = Rot(4);
  ExpectEverythingReadsBack();

  Eventually([&] { return IsMended(rotten) && cluster_->ShardFiles(1).size() == wiped; });
  cluster_->AwaitHealth("healthy");
  for (const std::vector<int>& nodes :
       {std::vector{0, 2}, {0, 3}, {0, 5}, {2, 3}, {2, 5}, {3, 5}}) {
    ExpectToReadWithout(nodes);
  }
  ExpectWhole();
}

TEST_F(Healing, AScheduledScrubFindsRotThatNobodyReads) {
  Stock({.volume_flags = {"--scrub-interval", "1s"}});
  const auto rotten = Rot(3);
  Eventually([&] { return IsMended(rotten); });
  Eventually([&] { return cluster_->Status().counters().scrubbed_seconds() > 0; });
}

TEST_F(Healing, ScrubReportsAndRepairMendsOnCommand) {
  Stock({.volume_flags = WithoutMaintenance()});
  EXPECT_EQ(cluster_->Ask({"scrub"})["damaged_shards"], 0);
  const auto rotten = Rot(2);
  EXPECT_EQ(cluster_->Ask({"scrub"}, 3)["damaged_shards"], rotten.size());
  const nlohmann::json status = cluster_->Ask({"status"}, 3);
  EXPECT_EQ(status["health"], "degraded");
  EXPECT_EQ(status["nodes_to_spare"], 1);

  EXPECT_EQ(cluster_->Ask({"repair", "--dry-run"}, 3)["transfers"][0]["shards"], rotten.size());
  EXPECT_FALSE(IsMended(rotten));
  cluster_->Ask({"repair"});
  EXPECT_TRUE(IsMended(rotten));
  EXPECT_EQ(cluster_->Ask({"status"})["nodes_to_spare"], 2);
}

TEST_F(Healing, ADeepScrubFindsParityThatPassesItsChecksums) {
  StockForged(".5");
  EXPECT_EQ(cluster_->Ask({"scrub", "--deep"}, 3)["damaged_shards"], 1);
  cluster_->Ask({"repair"});
  cluster_->Ask({"scrub", "--deep"});
  cluster_->KillNodes({0, 1});
  EXPECT_EQ(Digest(ReadFile(*mount_ / "large")), Digest(large_));
}

TEST_F(Healing, AfterADeepScrubAFalseChunkIsAnErrorUntilItIsWrittenAgain) {
  StockForged(".0");
  cluster_->Ask({"scrub", "--deep"}, 3);
  mount_->Remount();
  std::string content;
  EXPECT_EQ(ReadOn(OpenFile(*mount_ / "large", O_RDONLY), content), EIO);
  WriteFile(*mount_ / "again", large_);
  mount_->Remount();
  EXPECT_EQ(Digest(ReadFile(*mount_ / "large")), Digest(large_));
}

TEST_F(Healing, AScrubGoesOnAfterARestart) {
  Stock({.volume_flags = {"--scrub-rate", "1kB/s"}});
  const auto progress = [&] {
    const pb::GetStatusResponse status = cluster_->Status();
    return status.jobs().empty() ? 0 : status.jobs(0).done_bytes();
  };
  cluster_->server().Stop();
  cluster_->server().AddFlags({"--scrub-interval", "1s"});
  cluster_->server().Start();
  Eventually([&] { return progress() > 0; });
  const uint64_t before = progress();
  cluster_->RestartServices(SIGTERM);
  Eventually([&] { return progress() > before; });
  EXPECT_EQ(cluster_->Status().counters().scrubbed_seconds(), 0);
}

TEST_F(Healing, ADeadNodesShardsAreRebuiltOnTheOthersAfterTheDelay) {
  Stock({.nodes = 7, .volume_flags = {"--repair-delay", "1s"}});
  cluster_->KillNodes({3});
  Eventually([&] { return cluster_->Status().redundancy().degraded_stripes() == 0; });
  EXPECT_EQ(cluster_->Ask({"status"}, 3)["nodes_to_spare"], 2);
  ExpectToReadWithout({0, 6});

  // What it held is of no use when it returns.
  cluster_->StartNodes({3});
  Eventually([&] { return cluster_->ShardFiles(3).empty(); });
  ExpectWhole();
}

TEST_F(Healing, StripesNarrowWhileANodeIsAwayAndWidenWhenItReturns) {
  Stock({.volume_flags = WithoutMaintenance()});
  cluster_->KillNodes({5});
  cluster_->Ask({"repair"});
  EXPECT_GT(Overhead(), 1.65);
  ExpectToReadWithout({0, 1});

  cluster_->StartNodes({5});
  cluster_->Ask({"repair"});
  EXPECT_LT(Overhead(), 1.56);
  ExpectWhole();
}

TEST_F(Healing, AMountFollowsDataThatMovesUnderIt) {
  Stock({.volume_flags = WithoutMaintenance()}, {"-o", "noprefetch"});
  const Descriptor file = OpenFile(*mount_ / "large", O_RDONLY);
  std::string content;
  ASSERT_EQ(ReadOn(file, content, 4096), 0);
  tree_ = DescribeTree(*mount_ / "tree");
  const std::vector<Path> old_shards = cluster_->ShardFiles(0);
  cluster_->KillNodes({5});
  cluster_->Ask({"repair"});
  cluster_->StartNodes({5});
  cluster_->Ask({"repair"});
  Eventually(
      [&] { return std::ranges::none_of(old_shards, [](auto& old) { return exists(old); }); });
  EXPECT_EQ(ReadOn(file, content), 0);
  EXPECT_EQ(Digest(content), Digest(large_));
}

TEST_F(Healing, StatusCountsNodesAndDomainsAndListsWhatCannotBeRead) {
  Stock({.volume_flags = WithoutMaintenance()});
  for (int node = 0; node < 6; ++node) {
    cluster_->Ask({"node", "set", fmt::format("node{}", node + 1), "--domain",
                   fmt::format("rack{}", node / 2)});
  }
  for (const auto& [down, health, nodes, domains] :
       {std::tuple(std::vector<int>{}, "healthy", 2, 1),
        {{0}, "degraded", 1, 0},
        {{0, 1}, "degraded", 0, 0},
        {{0, 1, 2}, "unavailable", 0, 0}}) {
    cluster_->KillNodes(down);
    const nlohmann::json status = cluster_->Ask({"status", "--files"}, down.empty() ? 0 : 3);
    EXPECT_EQ(status["health"], health);
    EXPECT_EQ(status["nodes_to_spare"], nodes);
    EXPECT_EQ(status["domains_to_spare"], domains);
    const nlohmann::json large = {{"path", "/large"}, {"state", "unavailable"}};
    EXPECT_EQ(std::ranges::count(status["unreadable_files"], large), down.size() == 3);
    cluster_->StartNodes(down);
  }

  for (const int node : {0, 1, 2}) Wipe(node);
  cluster_->Ask({"repair"}, 3);
  const nlohmann::json status = cluster_->Ask({"status", "--files"}, 3);
  EXPECT_EQ(status["health"], "lost");
  EXPECT_THAT(status["remedy"], HasSubstr("back up the files"));
  std::set<std::string> listed;
  for (const auto& file : status["unreadable_files"]) listed.insert(file["path"]);
  EXPECT_TRUE(listed.contains("/large"));
  for (const auto& entry : std::filesystem::recursive_directory_iterator(mount_->path())) {
    if (!is_regular_file(entry.symlink_status()) || entry.hard_link_count() > 1) continue;
    std::string content;
    EXPECT_EQ(
        ReadOn(OpenFile(entry, O_RDONLY), content) != 0,
        listed.contains(Printable("/" + entry.path().lexically_relative(mount_->path()).string())))
        << entry;
  }
}

TEST_F(Healing, TheAlertCommandRunsWhenHealthChangesOrSpaceRunsLow) {
  const TempDirectory scratch;
  const Path log = scratch / "alerts";
  WriteFile(log, "");
  Stock(
      {.volume_flags = {"--on-alert",
                        "{ cat; echo $EVENFS_HEALTH $EVENFS_NODES_TO_SPARE $EVENFS_SPACE_LOW; } >" +
                            log.string()}});
  const auto await = [&](const std::string& line) {
    Eventually([&] { return ReadFile(log).ends_with(line + "\n"); });
  };
  cluster_->KillNodes({2});
  await("degraded 1 0");
  EXPECT_THAT(ReadFile(log), HasSubstr("1 of 6 nodes is down"));
  cluster_->StartNodes({2});
  await("healthy 2 0");
  for (int node = 1; node <= 6; ++node) {
    cluster_->Ask({"node", "set", fmt::format("node{}", node), "--capacity", "1M"});
  }
  await("healthy 2 1");
}

}  // namespace
}  // namespace evenfs::test
