// Backups go in and come back, on a healthy volume.
#include <nlohmann/json.hpp>
#include <sys/statvfs.h>

#include <csignal>

#include "common/base/units.h"
#include "tests/support/checks.h"
#include "tests/support/cluster/cluster.h"
#include "tests/support/random.h"

namespace evenfs::test {
namespace {

using testing::HasSubstr;

class BackupWithOptions : public testing::TestWithParam<Words> {};

TEST_P(BackupWithOptions, ComparesEqualAfterEveryProcessIsRestarted) {
  Cluster cluster({.volume_flags = GetParam()});
  MountDaemon& mount = cluster.Mount();
  const Path source = cluster.scratch().Make("source");
  MakeSampleTree(source);
  const TreeDescription expected = DescribeTree(source);
  MustRun({"rsync", "-aH", source, mount.path()});
  MustRun({"cp", "-a", source, mount / "copy"});
  EXPECT_EQ(Difference(expected, DescribeTree(mount / "source")), "");

  mount.Unmount();
  std::filesystem::remove_all(mount.directory());
  cluster.RestartServices(SIGKILL);
  mount.Start();
  EXPECT_EQ(Difference(expected, DescribeTree(mount / "source")), "");
  EXPECT_EQ(Difference(expected, DescribeTree(mount / "copy")), "");
  EXPECT_EQ(MustRun({"rsync", "-aHi", source, mount.path()}), "");
}

INSTANTIATE_TEST_SUITE_P(
    , BackupWithOptions,
    testing::Values(Words{},
                    Words{"--chunking", "fixed:4K", "--compression", "none", "--placement", "edp"},
                    Words{"--chunking", "cdc:1M", "--code", "1+1", "--placement", "baseline"},
                    Words{"--chunking", "cdc:512", "--code", "3+3", "--compression", "zstd:9"}));

TEST(Backup, ASecondOneStoresOnlyWhatChanged) {
  Cluster cluster;
  const MountDaemon& mount = cluster.Mount();
  std::string content = Random().Bytes(16 * kMiB);
  WriteFile(mount / "monday", content);
  mount.Sync();
  const uint64_t first = cluster.BytesOnNodes();
  EXPECT_NEAR(first, 24 * kMiB, kMiB) << "4+2 stores one and a half times the data";

  content.insert(5 * kMiB, "a few more bytes");
  WriteFile(mount / "tuesday", content);
  mount.Sync();
  EXPECT_LT(cluster.BytesOnNodes() - first, first / 20);
}

TEST(Backup, AFileOfSeveralBatchesStoresWhatTheyShareOnce) {
  Cluster cluster;
  MountDaemon& mount = cluster.Mount();
  const std::string part = Random().Bytes(20 * kMiB + 1);
  std::string content;
  for (int i = 0; i < 10; ++i) content += part;
  WriteFile(mount / "image", content);
  EXPECT_EQ(Digest(ReadFile(mount / "image")), Digest(content));
  mount.Remount();
  EXPECT_EQ(Digest(ReadFile(mount / "image")), Digest(content));
  EXPECT_LT(cluster.BytesOnNodes(), part.size() * 7 / 4);
}

TEST(Backup, NamesAndAttributesTravelWithTheBatch) {
  constexpr int kFiles = 3000;
  Cluster cluster;
  const MountDaemon& mount = cluster.Mount();
  const Path source = cluster.scratch().Make("source");
  for (int i = 0; i < kFiles; ++i) {
    WriteFile(cluster.scratch().Make(fmt::format("source/{}", i % 200)) / std::to_string(i),
              std::to_string(i));
  }
  const uint64_t before = cluster.Status().mount_calls();
  MustRun({"rsync", "-a", source, mount.path()});
  mount.Sync();
  // The lease is renewed once a second, so a slow machine needs room here. The benchmark has the
  // exact figure.
  EXPECT_LT(cluster.Status().mount_calls() - before, kFiles / 20);
}

TEST(Backup, StatusTellsTheSavingsAndForgetsWhatIsDeleted) {
  Cluster cluster;
  const MountDaemon& mount = cluster.Mount();
  const std::string content = Random().Text(8 * kMiB);
  WriteFile(mount / "one", content);
  WriteFile(mount / "two", content);
  mount.Sync();
  auto status = nlohmann::json::parse(MustRun(Evenfs({"status", mount / "one", "--json"})));
  EXPECT_EQ(status["health"], "healthy");
  EXPECT_EQ(status["nodes"].size(), 6);
  EXPECT_EQ(status["logical_bytes"], 16 * kMiB);
  EXPECT_NEAR(status["deduplicated_bytes"], 8 * kMiB, 256 * kKiB);
  EXPECT_NEAR(status["compressed_bytes"], 4.2 * kMiB, 512 * kKiB);
  EXPECT_NEAR(status["raw_bytes"], cluster.BytesOnNodes(), 50 * kKiB);
  EXPECT_THAT(
      cluster.Admin({"status"}).output,
      testing::ContainsRegex("Logical +16.0 MiB.*Deduplicated.*Compressed.*Raw.*node6 +up"));

  std::filesystem::remove(mount / "one");
  std::filesystem::remove(mount / "two");
  mount.Sync();
  status = nlohmann::json::parse(cluster.Admin({"status", "--json"}).output);
  EXPECT_EQ(status["logical_bytes"], 0);
  EXPECT_EQ(status["compressed_bytes"], 0);
  EXPECT_EQ(status["inodes"], 1);
}

TEST(Backup, DfShowsWhatTheNodesCanTakeAfterParity) {
  Cluster cluster({.node_flags = {"--capacity", "30M"}});
  const MountDaemon& mount = cluster.Mount();
  const auto measure = [&] {
    struct statvfs space{};
    Must(statvfs(mount.path().c_str(), &space));
    return std::pair(space.f_blocks * space.f_frsize, space.f_bavail * space.f_frsize);
  };
  EXPECT_NEAR(measure().first, 120 * kMiB, 5 * kMiB);
  EXPECT_EQ(measure().second, measure().first);
  WriteFile(mount / "file", Random().Bytes(40 * kMiB));
  mount.Sync();
  EXPECT_NEAR(measure().first, 120 * kMiB, 5 * kMiB);
  EXPECT_NEAR(measure().first - measure().second, 40 * kMiB, kMiB);
}

TEST(Backup, StatusExitsWithThreeWhileRedundancyIsLost) {
  Cluster cluster;
  const MountDaemon& mount = cluster.Mount();
  WriteFile(mount / "file", Random().Bytes(kMiB));
  mount.Sync();
  cluster.KillNodes({2});
  const Outcome status = cluster.Admin({"status"});
  EXPECT_EQ(status.exit_code, 3);
  EXPECT_THAT(status.output, HasSubstr("degraded: 1 of 6 nodes is down"));
  const Outcome nodes = cluster.Admin({"node", "list"});
  EXPECT_EQ(nodes.exit_code, 3);
  EXPECT_THAT(nodes.output, testing::ContainsRegex("node3 +down"));
  cluster.StartNodes({2});
  EXPECT_EQ(cluster.Admin({"status"}).exit_code, 0);
}

}  // namespace
}  // namespace evenfs::test
