#include "tests/support/cluster/stocked_volume.h"

namespace evenfs::test {

void StockedVolume::Stock(const ClusterOptions& options, const Words& mount_flags) {
  cluster_ = std::make_unique<Cluster>(options);
  mount_ = &cluster_->Mount(mount_flags);
  MakeSampleTree(*mount_ / "tree");
  tree_ = DescribeTree(*mount_ / "tree");
  WriteFile(*mount_ / "large", large_);
  mount_->Remount();
}

void StockedVolume::ExpectEverythingReadsBack() {
  EXPECT_EQ(Difference(tree_, DescribeTree(*mount_ / "tree")), "");
  EXPECT_EQ(Digest(ReadFile(*mount_ / "large")), Digest(large_));
}

void StockedVolume::ExpectToReadWithout(const std::vector<int>& nodes) {
  SCOPED_TRACE(testing::PrintToString(nodes));
  mount_->Remount();
  cluster_->KillNodes(nodes);
  ExpectEverythingReadsBack();
  cluster_->StartNodes(nodes);
}

void StockedVolume::ExpectWhole() {
  cluster_->Ask({"scrub", "--deep"});
  cluster_->Ask({"fsck"});
  ExpectToReadWithout({});
}

}  // namespace evenfs::test
