// Backups go in and come back, on a healthy volume.
#include <csignal>

#include "common/base/units.h"
#include "tests/support/checks.h"
#include "tests/support/cluster/cluster.h"
#include "tests/support/random.h"

namespace evenfs::test {
namespace {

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

}  // namespace
}  // namespace evenfs::test
