// What `info`, `node probe` and `simulate` say, and where a real backup goes.

#include "common/base/units.h"
#include "server/query/footprint.h"
#include "server/store/database.h"
#include "tests/support/cluster/stocked_volume.h"

namespace evenfs::test {
namespace {

using testing::HasSubstr;

nlohmann::json JsonOf(const Words& verb) {
  return nlohmann::json::parse(MustRun(Evenfs(verb + Words{"--json"})));
}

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
  EXPECT_EQ(all["stored_bytes"], cluster_->Status().ledger().compressed_bytes());
  EXPECT_EQ(all["shared_bytes"], 0);
  EXPECT_EQ(all["read_seconds"], nullptr);
  EXPECT_THAT(RunCommand(Evenfs({"info", *mount_ / "absent"})).errors, HasSubstr("No such file"));
  EXPECT_THAT(RunCommand(Evenfs({"info", cluster_->scratch().path()})).errors,
              HasSubstr("not in a mounted volume"));
}

TEST_F(Placing, TooManyChunksAreSampled) {
  Stock({.volume_flags = {"--chunking", "fixed:4K"}});
  const uint64_t bytes = cluster_->Status().ledger().deduplicated_bytes();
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

class Simulation : public testing::Test {
 protected:
  // Two backups, of which the second has a block changed in every fifth file.
  Simulation() {
    Random random;
    for (int i = 0; i < 300; ++i) {
      std::string content = random.Bytes(4096 * (4 + random.Below(20)));
      WriteFile(first_ / std::to_string(1000 + i), content);
      if (i % 5 == 0) content.replace(4096, 4096, random.Bytes(4096));
      WriteFile(second_ / std::to_string(1000 + i), content);
    }
  }

  TempDirectory scratch_;
  const Path first_ = scratch_.Make("first");
  const Path second_ = scratch_.Make("second");
  const Words published_ = {"simulate", "--code",        "10+4", "--chunking",
                            "fixed:4K", "--compression", "none"};
};

TEST_F(Simulation, ComparesThePoliciesAndDrawsThem) {
  const nlohmann::json equal =
      JsonOf(published_ + Words{"--nodes", "16", "--svg", scratch_ / "gaps.svg", first_, second_});
  EXPECT_EQ(equal["files"], 600);
  EXPECT_EQ(equal["deduplicated_bytes"], equal["logical_bytes"].get<int>() / 2 + 60 * 4096);
  EXPECT_GT(equal["policies"]["edp"]["even_share"], 0.95);
  EXPECT_GT(equal["policies"]["adaptive"]["even_share"], 0.95);
  EXPECT_LT(equal["policies"]["baseline"]["even_share"], 0.7);
  EXPECT_THAT(ReadFile(scratch_ / "gaps.svg"),
              testing::AllOf(HasSubstr(">adaptive</text>"), testing::EndsWith("</svg>\n")));

  const nlohmann::json mixed = JsonOf(
      published_ + Words{"--links", "5x10Mbit, 6 X 100mbit,5x1Gbit", first_, second_})["policies"];
  EXPECT_LT(mixed["cedp"]["file_seconds"], mixed["baseline"]["file_seconds"]);
  EXPECT_EQ(mixed["baseline"]["mean_file_change"], 0);
  EXPECT_LT(mixed["cedp"]["mean_file_change"], 0);
  EXPECT_LT(mixed["adaptive"]["file_seconds"], mixed["baseline"]["file_seconds"].get<double>() / 4);
}

TEST_F(Simulation, ATarballGivesWhatItsDirectoryDoesAndASeedRepeats) {
  const Path tarball = scratch_ / "first.tar.gz";
  MustRun({"tar", "--sort=name", "-czf", tarball, "-C", first_, "."});
  const Words command = Evenfs({"simulate", "--nodes", "9", "--links", "1Mbit..120Mbit"});
  const std::string text = MustRun(command + Words{first_});
  EXPECT_EQ(MustRun(command + Words{tarball}), text);
  EXPECT_NE(MustRun(command + Words{first_, "--seed", "2"}), text);
  EXPECT_EQ(JsonOf({"simulate", "--whole", tarball})["files"], 1);
}

TEST_F(Simulation, RefusesBadInput) {
  const Path torn = scratch_ / "torn.tar";
  MustRun({"tar", "-cf", torn, "-C", first_, "."});
  resize_file(torn, 10'000);
  for (const auto& [flags, exit_code, cause] : std::vector<std::tuple<Words, int, std::string>>{
           {{}, 2, "at least one"},
           {{first_, "--nodes", "5"}, 2, "needs 6 nodes"},
           {{first_, "--nodes", "8", "--links", "7x1Mbit"}, 2, "lists 7 nodes"},
           {{first_, "--links", "4000000000x1Mbit"}, 2, "at most"},
           {{first_, "--links", "fast"}, 2, "--links"},
           {{first_, "--links", "0x1Mbit"}, 2, "--links"},
           {{first_, "--client", "0Mbit"}, 2, "--client"},
           {{first_, "--placement", "edp,best"}, 2, "'best'"},
           {{first_, "--capacities", "1M"}, 1, "fills up"},
           {{first_, "--capacities", "0"}, 2, "--capacities"},
           {{first_, "--min-size", "1G"}, 1, "nothing to place"},
           {{first_, "--svg", scratch_ / "no/gaps.svg"}, 1, "cannot write"},
           {{first_ / "1000"}, 1, "--whole"},
           {{torn}, 1, "torn.tar"},
           {{scratch_ / "absent"}, 1, "No such file"}}) {
    const Outcome outcome = RunCommand(Evenfs(Words{"simulate"} + flags));
    EXPECT_EQ(outcome.exit_code, exit_code) << outcome;
    EXPECT_THAT(outcome.errors, HasSubstr(cause));
  }
}

}  // namespace
}  // namespace evenfs::test
