// Several mounts of one volume.
#include <future>

#include "tests/support/checks.h"
#include "tests/support/cluster.h"

namespace evenfs::test {
namespace {

TEST(Sharing, AFileClosedOnOneMountIsWholeWhenOpenedOnAnother) {
  Cluster cluster;
  const std::array mounts = {&cluster.Mount(), &cluster.Mount()};
  for (int round = 0; round < 6; ++round) {
    const MountDaemon& writer = *mounts.at(round % 2);
    const MountDaemon& reader = *mounts.at(1 - round % 2);
    const std::string name = std::to_string(round);
    EXPECT_FALSE(exists(reader / name));
    const std::string content(round % 3 == 0 ? 10'000 : 5'000, name[0]);
    WriteFile(writer / "same", content);
    WriteFile(writer / name, name);
    EXPECT_EQ(ReadFile(reader / "same"), content);
    EXPECT_EQ(ReadFile(reader / name), name);
  }
}

TEST(Sharing, MountsBackUpAtOnce) {
  Cluster cluster;
  const std::array mounts = {&cluster.Mount(), &cluster.Mount()};
  const Path source = cluster.scratch().Make("source");
  MakeSampleTree(source);
  Process first({"cp", "-a", source, *mounts[0] / "first"});
  Process second({"cp", "-a", source, *mounts[1] / "second"});
  EXPECT_EQ(first.Wait().errors + second.Wait().errors, "");
  EXPECT_EQ(Difference(DescribeTree(source), DescribeTree(*mounts[1] / "first")), "");
  EXPECT_EQ(Difference(DescribeTree(source), DescribeTree(*mounts[0] / "second")), "");
}

}  // namespace
}  // namespace evenfs::test
