#include "server/maintenance/health/health_summary.h"

#include "server/nodes/pool_records.h"
#include "server/service/volume_options.h"
#include "tests/support/checks.h"

namespace evenfs::test {
namespace {

pb::GetStatusResponse StatusWithNodes(int count) {
  pb::GetStatusResponse status;
  *status.mutable_volume()->mutable_options() = Must(server::ParseVolumeFlags({}));
  for (int node = 0; node < count; ++node) {
    pb::NodeStatus& added = *status.add_nodes();
    added.set_up(true);
    *added.mutable_pool() = server::DefaultPool(status.volume().options());
  }
  return status;
}

TEST(HealthSummary, AVolumeIsIncompleteUntilItHasTheNodesForItsCode) {
  EXPECT_EQ(server::SummarizeHealth(StatusWithNodes(5)).state(), "incomplete");
  EXPECT_EQ(server::SummarizeHealth(StatusWithNodes(6)).state(), "healthy");
}

TEST(HealthSummary, ALateMetadataCopyCountsEvenIfNothingHasFailed) {
  pb::GetStatusResponse status = StatusWithNodes(6);
  status.set_backup_lag_seconds(61);
  EXPECT_EQ(server::SummarizeHealth(status).state(), "degraded");
}

}  // namespace
}  // namespace evenfs::test
