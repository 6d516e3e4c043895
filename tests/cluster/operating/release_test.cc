// What earlier versions stored, as the scripts in tests/releases keep it, still opens whole.

#include "tests/support/checks.h"
#include "tests/support/cluster/cluster.h"
#include "tests/support/cluster/process.h"
#include "tests/support/files.h"

namespace evenfs::test {
namespace {

void ExpectOpens(const Path& archive, const std::string& volume, bool recovered) {
  SCOPED_TRACE(fmt::format("{} {} {}", archive.string(), volume, recovered));
  const TempDirectory scratch;
  MustRun({"tar", "--extract", "--xattrs", "--xattrs-include=*", "--numeric-owner", "--file",
           archive, "--directory", scratch.path()});
  const Path mount = scratch.Make("mnt");
  const Path data = scratch / volume;
  const Words key = volume == "plain" ? Words() : Words{"--key-file", scratch / "key"};
  if (recovered) {
    Words recover = {"recover", "--data", scratch / "recovered"};
    for (const Path node : std::filesystem::directory_iterator(data / "nodes"))
      recover = recover + Words{"--disk", node};
    MustRun(Evenfs(recover + key));
  }
  MustRun(Evenfs(Words{"up", mount, "--data", recovered ? scratch / "recovered" : data} + key));
  const auto expect_same = [&](const char* expected, const char* actual) {
    EXPECT_EQ(
        Difference(DescribeTree(scratch / "expected" / expected), DescribeTree(mount / actual)),
        "");
  };
  expect_same("committed", "committed");
  expect_same("committed", ".snapshots/first");
  if (!recovered) expect_same("journal", "journal");
  EXPECT_THAT(RunCommand(Evenfs({"snapshot", "delete", "first", mount})).errors,
              testing::HasSubstr("locked"));
  EXPECT_THAT(MustRun(Evenfs({"quota", "list", mount})), testing::HasSubstr("/committed"));
  MustRun(Evenfs({"fsck", "--deep", mount}));
  EXPECT_EQ(JsonOf({"upgrade", mount})["converted_snapshots"], 1);
  MustRun(Evenfs({"gc", "--now", mount}));
  expect_same("committed", ".snapshots/first");
  MustRun(Evenfs({"fsck", "--deep", mount}));
  MustRun(Evenfs({"down", mount}));
}

TEST(Releases, EachStoredVolumeAndJournalOpensWholeAndCanBeRecovered) {
  int archives = 0;
  for (const Path each :
       std::filesystem::directory_iterator(Path(__FILE__).parent_path() / "../../releases")) {
    if (each.extension() != ".xz") continue;
    ++archives;
    for (const char* volume : {"plain", "encrypted"}) {
      for (const bool recovered : {false, true}) ExpectOpens(each, volume, recovered);
    }
  }
  EXPECT_GT(archives, 0);
}

// Checks everything that tests/releases/make-cluster has put into the volume.
void ExpectClusterWhole(Cluster& cluster, const Path& stored, const MountDaemon& laptop,
                        const MountDaemon& admin) {
  const auto expect_same = [&](const char* expected, const Path& actual) {
    EXPECT_EQ(Difference(DescribeTree(stored / "expected" / expected), DescribeTree(actual)), "")
        << actual;
  };
  expect_same("laptop/committed", laptop / "committed");
  expect_same("journal", laptop / "journal");
  EXPECT_FALSE(exists(laptop / "wide"));
  for (const char* name : {"wide", "narrow", "annex"}) expect_same(name, admin / name);
  const nlohmann::json status = cluster.Ask({"status"});
  EXPECT_EQ(status["schedules"][0]["name"], "nightly");
  EXPECT_EQ(status["pools"][1]["directories"][0], "/annex");
  cluster.Ask({"fsck", "--deep"});
}

// Returns the numbers of data shards that the stripes of a file have.
std::set<uint32_t> WidthsOf(const Cluster& cluster, const Path& file) {
  pb::GetRecipesRequest request;
  request.add_ranges()->set_inode(InodeOf(file));
  request.mutable_ranges(0)->set_pages(1);
  const auto response = Must(cluster.Connect().Call(request, Deadline(absl::Minutes(1))));
  std::set<uint32_t> widths;
  for (const pb::Stripe& stripe : response.recipes().stripes()) widths.insert(stripe.data_shards());
  return widths;
}

TEST(Releases, EachStoredClusterOpensWholeBeforeAndAfterAnUpgrade) {
  int archives = 0;
  for (const Path archive : std::filesystem::directory_iterator(Path(__FILE__).parent_path() /
                                                                "../../releases/clusters")) {
    SCOPED_TRACE(archive);
    ++archives;
    const TempDirectory stored;
    MustRun(
        {"tar", "--extract", "--numeric-owner", "--file", archive, "--directory", stored.path()});
    Cluster cluster({.volume_flags = WithoutMaintenance(), .disks = stored.path(), .tls = true});
    MountDaemon& laptop = cluster.Mount({}, stored / "laptop.token");
    MountDaemon& admin = cluster.Mount();
    ExpectClusterWhole(cluster, stored.path(), laptop, admin);
    EXPECT_THAT(WidthsOf(cluster, admin / "wide/noise"), testing::Contains(3));
    EXPECT_THAT(WidthsOf(cluster, admin / "narrow/noise"), testing::Each(testing::Lt(3)));

    cluster.Ask({"upgrade"});
    cluster.RestartServices(SIGTERM);
    cluster.Ask({"repair"});
    laptop.Remount();
    admin.Remount();
    ExpectClusterWhole(cluster, stored.path(), laptop, admin);
  }
  EXPECT_GT(archives, 0);
}

}  // namespace
}  // namespace evenfs::test
