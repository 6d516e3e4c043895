// What `status` and df(1) say.
#include <sys/statvfs.h>

#include "common/base/units.h"
#include "tests/support/checks.h"
#include "tests/support/cluster/cluster.h"
#include "tests/support/random.h"

namespace evenfs::test {
namespace {

using testing::HasSubstr;

TEST(Status, TellsTheSavingsAndForgetsWhatIsDeleted) {
  Cluster cluster;
  const MountDaemon& mount = cluster.Mount();
  const std::string content = Random().Text(8 * kMiB);
  WriteFile(mount / "one", content);
  WriteFile(mount / "two", content);
  mount.Sync();
  auto status = JsonOf({"status", mount / "one"});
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
  status = cluster.Ask({"status"});
  EXPECT_EQ(status["logical_bytes"], 0);
  EXPECT_EQ(status["compressed_bytes"], 0);
  EXPECT_EQ(status["inodes"], 1);
}

TEST(Df, ShowsWhatTheNodesCanTakeAfterParity) {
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

TEST(Status, ExitsWithThreeWhileRedundancyIsLost) {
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
