#include "server/nodes/unreachable_reports.h"

#include <gtest/gtest.h>

namespace evenfs::server {
namespace {

class ComplaintsTest : public testing::Test {
 protected:
  void Hear(const std::string& mount, const std::vector<uint32_t>& unreachable) {
    pb::RenewSessionRequest renewal;
    renewal.mutable_session()->set_mount(mount);
    for (const uint32_t node : unreachable)
      (*renewal.mutable_unreachable_nodes())[node] = "refused";
    complaints_.Note(renewal, /*members=*/4, now_);
  }
  bool IsCondemned(uint32_t node) const { return complaints_.List(now_)[NodeId{node}].condemns; }

  Complaints complaints_;
  absl::Time now_;
};

TEST_F(ComplaintsTest, OneMountCannotTakeANodeFromAnother) {
  Hear("a", {1});
  EXPECT_TRUE(IsCondemned(1));
  Hear("b", {});
  EXPECT_FALSE(IsCondemned(1));
  EXPECT_EQ(complaints_.List(now_)[NodeId{1}].reason, "refused");
  Hear("b", {1, 2});
  EXPECT_TRUE(IsCondemned(1));
  EXPECT_FALSE(IsCondemned(2));
}

TEST_F(ComplaintsTest, AMountThatReachesHardlyAnyNodeIsHeardButCondemnsNone) {
  Hear("a", {1, 2, 3});
  EXPECT_FALSE(IsCondemned(1));
  EXPECT_TRUE(complaints_.List(now_)[NodeId{1}].by_all);
  Hear("b", {2});
  EXPECT_FALSE(complaints_.List(now_)[NodeId{1}].by_all);
  EXPECT_TRUE(IsCondemned(2));
}

TEST_F(ComplaintsTest, TheyEndWithTheMount) {
  Hear("a", {1});
  now_ += absl::Minutes(1);
  EXPECT_TRUE(complaints_.List(now_).empty());
}

}  // namespace
}  // namespace evenfs::server
