// `node add`, on a volume that keeps running.
#include "common/io/data_directory.h"
#include "tests/cluster/box/fixture.h"
#include "tests/support/cluster/cluster.h"

namespace evenfs::test {
namespace {

class Drives : public BoxFixture {};

TEST_F(Drives, AnAddedDriveIsUsedAndRemembered) {
  Up();
  Stock();
  EXPECT_EQ(Ask({"node", "add", scratch_ / "d"})["node"], "node4");
  EXPECT_EQ(Ask({"node", "add", scratch_ / "d/"})["added"], false);
  Ask({"rebalance"});
  EXPECT_GT(Ask({"status"})["nodes"][3]["stored_bytes"], 0);
  ExpectWholeWithout({"a"});
}

TEST_F(Drives, ADriveThatWorksIsReplacedAndReleased) {
  Up();
  Stock();
  EXPECT_EQ(Ask({"node", "add", scratch_ / "d", "--replace", "node2"})["replaced"], "node2");
  EXPECT_FALSE(Must(DataDirectory::IsClaimed(scratch_ / "b")));
  EXPECT_EQ(Ask({"node", "add", scratch_ / "d", "--replace", "node2"})["added"], false);
  ExpectRefused(OnBox({"node", "add", scratch_ / "b"}), 1,
                "has been removed; to use the disk again");
  ExpectWholeWithout({"a", "b"});
}

TEST_F(Drives, ADeadDriveIsReplacedInItsPlace) {
  Up();
  Stock();
  Ask({"node", "set", "node2", "--domain", "shelf"});
  rename(scratch_ / "b", scratch_ / "dead");
  scratch_.Make("b");
  EXPECT_EQ(Ask({"node", "add", scratch_ / "b"})["replaced"], "node2");
  EXPECT_EQ(Ask({"status"})["nodes_to_spare"], 1);
  ExpectWholeWithout({"a"});
  EXPECT_EQ(Ask({"node", "set", "node4", "--name", "new"})["nodes"][2]["domain"], "shelf");
}

TEST_F(Drives, OneThatWasNotMountedAtTheStartComesBack) {
  Up();
  Stock();
  Down();
  for (const std::string drive : {"a", "b"}) rename(scratch_ / drive, scratch_ / (drive + "-away"));
  Up();
  // Giving this one up would lose data.
  ExpectRefused(OnBox({"node", "add", scratch_ / "a", "--same-disk"}), 1, "node1 stays");
  for (const std::string drive : {"a", "b"}) {
    remove_all(scratch_ / drive);
    rename(scratch_ / (drive + "-away"), scratch_ / drive);
    EXPECT_EQ(Ask({"node", "add", scratch_ / drive})["added"], false);
  }
  EXPECT_EQ(Ask({"status"})["health"], "healthy");
  EXPECT_EQ(Difference(tree_, DescribeTree(mount_ / "tree")), "");
}

TEST_F(Drives, BadInputChangesNothing) {
  Cluster other({.nodes = 2, .volume_flags = {"--code", "1+1"}});
  other.ExpectRefusals({{{"node", "add", scratch_ / "d"}, "start 'evenfs serve node"}});
  ExpectRefused(Evenfs({"up", mount_, "--data", scratch_ / "d", "--no-key"}), 1, "not encrypted");
  Up();
  const Path foreign = other.node(0).directory();
  ExpectRefused(OnBox({"node", "add", foreign}), 1, "in use by another evenfs");
  other.node(0).Stop();
  const TreeDescription before = DescribeTree(foreign);
  ExpectRefused(OnBox({"node", "add", foreign}), 1, "belongs to volume");
  EXPECT_EQ(Difference(before, DescribeTree(foreign)), "");
  ExpectRefused(OnBox({"node", "add", mount_ / "inside"}), 2, "lies in the evenfs mount");
  ExpectRefused(OnBox({"node", "add", scratch_ / "a/below"}), 2, "holds another disk");
  ExpectRefused(OnBox({"node", "add", scratch_ / "d", "--replace", "node9"}), 1,
                "no node is called");
  ExpectRefused(OnBox({"node", "add", scratch_ / "a", "--replace", "node1"}), 2, "node1 itself");
  WriteFile(scratch_ / "file", "abc");
  ExpectRefused(OnBox({"node", "add", scratch_ / "file"}), 1, "Not a directory");
  EXPECT_FALSE(exists(scratch_ / "d"));
  Down();
  EXPECT_THAT(Up(), testing::HasSubstr("all 3 nodes are up"));
}

}  // namespace
}  // namespace evenfs::test
