// What `info` and `node probe` say, and where a real backup goes.

#include "common/base/units.h"
#include "server/namespace/footprint.h"
#include "server/store/database.h"
#include "tests/support/cluster/stocked_volume.h"

namespace evenfs::test {
namespace {

using testing::HasSubstr;

using Placing = StockedVolume;

TEST_F(Placing, SlowNodesGetTheParityAndInfoPredictsTheReadTime) {
  cluster_ =
      std::make_unique<Cluster>(ClusterOptions{.nodes = 4, .node_flags = {"--bandwidth", "1MB/s"}});
  cluster_->AddNode({"--bandwidth", "100kB/s"});
  cluster_->AddNode({"--bandwidth", "100kB/s"});
  mount_ = &cluster_->Mount();
  WriteFile(*mount_ / "large", large_);
  const nlohmann::json info = JsonOf({"info", *mount_ / "large"});
  EXPECT_EQ(info["stored_bytes"], large_.size());
  EXPECT_EQ(info["nodes"][4]["bytes"], 0);
  EXPECT_EQ(info["nodes"][5]["bytes"], 0);
  EXPECT_NEAR(info["read_seconds"], 6.3, 0.2);
  EXPECT_NEAR(info["gap"], 0.06, 0.02);
  EXPECT_NEAR(cluster_->BytesOnNode(5), cluster_->BytesOnNode(0), 512 * kKiB);
  EXPECT_THAT(MustRun(Evenfs({"info", mount_->path()})),
              testing::ContainsRegex("node1 +8.0 Mbit/s +6.. s .* MiB +#{39}"));
}

TEST_F(Placing, InfoCountsAsSharedOnlyWhatSomethingOutsideHasToo) {
  Stock({});
  const auto shared = [&](const Path& path) {
    return JsonOf({"info", *mount_ / path})["shared_bytes"];
  };
  EXPECT_EQ(shared("large"), 0);
  create_directory(*mount_ / "copies");
  WriteFile(*mount_ / "copies/a", large_);
  create_hard_link(*mount_ / "copies/a", *mount_ / "copies/b");
  mount_->Sync();
  EXPECT_EQ(shared("large"), large_.size());
  std::filesystem::rename(*mount_ / "large", *mount_ / "copies/c");
  EXPECT_EQ(shared("copies"), 0);
  std::filesystem::rename(*mount_ / "copies/b", *mount_ / "b");
  EXPECT_EQ(shared("copies"), large_.size());

  const nlohmann::json all = JsonOf({"info", mount_->path()});
  EXPECT_EQ(all["stored_bytes"], cluster_->Status().counters().compressed_bytes());
  EXPECT_EQ(all["shared_bytes"], 0);
  EXPECT_EQ(all["read_seconds"], nullptr);
  EXPECT_THAT(RunCommand(Evenfs({"info", *mount_ / "absent"})).errors, HasSubstr("No such file"));
  EXPECT_THAT(RunCommand(Evenfs({"info", cluster_->scratch().path()})).errors,
              HasSubstr("not in a mounted volume"));
}

TEST_F(Placing, TooManyChunksAreSampled) {
  Stock({.volume_flags = {"--chunking", "fixed:4K"}});
  const uint64_t bytes = cluster_->Status().counters().deduplicated_bytes();
  mount_->Unmount();
  cluster_->server().Stop();
  const auto store =
      Must(server::Database::Open(cluster_->server().directory() / "store", /*create=*/false));
  pb::GetFootprintResponse footprint;
  Must(server::MeasureFootprint(
      *store->Snapshot(), kRootInode, {}, [] { return false; }, footprint, 1000));
  EXPECT_TRUE(footprint.sampled());
  EXPECT_NEAR(footprint.deduplicated_bytes(), bytes, static_cast<double>(bytes) / 20);
}

TEST_F(Placing, NodesAreMeasuredOnCommandAndByThemselves) {
  const auto is_measured = [](const nlohmann::json& node) {
    return node["measured_bytes_per_second"] > 0;
  };
  Stock({});
  EXPECT_TRUE(std::ranges::none_of(cluster_->Ask({"node", "list"})["nodes"], is_measured));
  cluster_->KillNodes({3});
  EXPECT_EQ(std::ranges::count_if(cluster_->Ask({"node", "probe"}, 3)["nodes"], is_measured), 5);
  cluster_->server().Stop();
  cluster_->server().Start();
  EXPECT_EQ(std::ranges::count_if(cluster_->Ask({"node", "list"}, 3)["nodes"], is_measured), 5);

  const Cluster unattended({.probes = true});
  Eventually(
      [&] { return std::ranges::all_of(unattended.Ask({"node", "list"})["nodes"], is_measured); });
}

}  // namespace
}  // namespace evenfs::test
