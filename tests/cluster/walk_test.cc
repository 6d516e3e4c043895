// A walk of a tree is told of directories before it comes to them.
#include "tests/support/checks.h"
#include "tests/support/cluster/cluster.h"

namespace evenfs::test {
namespace {

class Walk : public testing::Test {
 protected:
  static constexpr int kDirectories = 600;

  Walk() {
    for (int i = 0; i < kDirectories; ++i) {
      const Path directory = source_ / fmt::format("{}/{}/{}", i / 100, i / 10 % 10, i % 10);
      create_directories(directory);
      WriteFile(directory / "file", std::to_string(i));
      WriteFile(directory.string() + ".txt", directory.string());
    }
    MustRun({"cp", "-a", source_, mount_.path()});
    mount_.Remount();
  }

  Cluster cluster_;
  MountDaemon& mount_ = cluster_.Mount();
  const Path source_ = cluster_.scratch().Make("source");
};

TEST_F(Walk, TakesFarFewerCallsThanThereAreDirectories) {
  const uint64_t before = cluster_.Status().mount_calls();
  EXPECT_EQ(Difference(DescribeTree(source_), DescribeTree(mount_ / "source")), "");
  EXPECT_LT(cluster_.Status().mount_calls() - before, kDirectories / 6);
}

TEST_F(Walk, SeesWhatWasChangedAheadOfIt) {
  const MountDaemon& other = cluster_.Mount();
  MustRun({"find", mount_ / "source/0"});
  for (const auto& [root, directory] : {std::pair(source_, "1/0/1"),
                                        {other / "source", "1/0/1"},
                                        {source_, "1/0/2"},
                                        {mount_ / "source", "1/0/2"}}) {
    rename(root / directory / "file", root / directory / "renamed");
    WriteFile(root / directory / "renamed", "changed");
  }
  EXPECT_EQ(Difference(DescribeTree(source_, Times::kIgnore),
                       DescribeTree(mount_ / "source", Times::kIgnore)),
            "");
}

}  // namespace
}  // namespace evenfs::test
