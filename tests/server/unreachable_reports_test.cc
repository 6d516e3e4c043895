#include "server/nodes/unreachable_reports.h"

#include <gtest/gtest.h>

namespace evenfs::server {
namespace {

class UnreachableReportsTest : public testing::Test {
 protected:
  void Hear(const std::string& mount, const std::vector<uint32_t>& unreachable) {
    pb::RenewSessionRequest renewal;
    renewal.mutable_session()->set_mount(mount);
    for (const uint32_t node : unreachable)
      (*renewal.mutable_unreachable_nodes())[node] = "refused";
    unreachable_reports_.Note(renewal, /*members=*/4, now_);
  }
  bool IsCondemned(uint32_t node) const {
    return unreachable_reports_.List(now_)[NodeId{node}].counts_as_down;
  }

  UnreachableReports unreachable_reports_;
  absl::Time now_;
};

TEST_F(UnreachableReportsTest, OneMountCannotTakeANodeFromAnother) {
  Hear("a", {1});
  EXPECT_TRUE(IsCondemned(1));
  Hear("b", {});
  EXPECT_FALSE(IsCondemned(1));
  EXPECT_EQ(unreachable_reports_.List(now_)[NodeId{1}].reason, "refused");
  Hear("b", {1, 2});
  EXPECT_TRUE(IsCondemned(1));
  EXPECT_FALSE(IsCondemned(2));
}

TEST_F(UnreachableReportsTest, AMountThatReachesHardlyAnyNodeIsHeardButCondemnsNone) {
  Hear("a", {1, 2, 3});
  EXPECT_FALSE(IsCondemned(1));
  EXPECT_TRUE(unreachable_reports_.List(now_)[NodeId{1}].by_all);
  Hear("b", {2});
  EXPECT_FALSE(unreachable_reports_.List(now_)[NodeId{1}].by_all);
  EXPECT_TRUE(IsCondemned(2));
}

TEST_F(UnreachableReportsTest, TheyEndWithTheMount) {
  Hear("a", {1});
  now_ += absl::Minutes(1);
  EXPECT_TRUE(unreachable_reports_.List(now_).empty());
}

}  // namespace
}  // namespace evenfs::server
