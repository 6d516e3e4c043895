#include "server/nodes/space.h"

#include "server/nodes/pool_records.h"
#include "server/service/volume_options.h"
#include "tests/support/checks.h"

namespace evenfs::test {
namespace {

// What a 4+2 volume can take, whose nodes lie on these file systems with this much free.
uint64_t Available(const std::vector<std::pair<std::string, uint64_t>>& disks) {
  std::vector<pb::NodeStatus> nodes;
  for (const auto& [filesystem, free_bytes] : disks) {
    pb::NodeStatus& node = nodes.emplace_back();
    node.set_up(true);
    *node.mutable_pool() = server::DefaultPool(Must(server::ParseVolumeFlags({})));
    node.mutable_report()->set_filesystem(filesystem);
    node.mutable_report()->set_disk_free_bytes(free_bytes);
  }
  server::ShareFreeSpace(nodes);
  return server::MeasureSpace(nodes).available_bytes();
}

TEST(Space, LeavesParityOut) {
  EXPECT_EQ(Available({{"a", 60}, {"b", 60}, {"c", 60}, {"d", 60}, {"e", 60}, {"f", 60}}), 240);
}

TEST(Space, CountsASharedDiskOnce) {
  EXPECT_EQ(Available({{"a", 60}, {"a", 60}, {"a", 60}, {"a", 60}, {"a", 60}, {"a", 60}}), 40);
}

TEST(Space, CannotUseAllOfOneLargeDisk) {
  EXPECT_EQ(Available({{"a", 9000}, {"b", 60}, {"c", 60}, {"d", 60}, {"e", 60}, {"f", 60}}), 240);
}

TEST(Space, NarrowsStripesWhereNodesAreFullOrMissing) {
  EXPECT_EQ(Available({{"a", 0}, {"b", 60}, {"c", 60}, {"d", 60}, {"e", 60}}), 120);
  EXPECT_EQ(Available({{"a", 60}, {"b", 60}}), 0);
}

}  // namespace
}  // namespace evenfs::test
