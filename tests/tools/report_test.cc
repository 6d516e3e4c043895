#include <nlohmann/json.hpp>

#include "server/service/volume_options.h"
#include "tests/support/checks.h"
#include "tools/report/status/json.h"
#include "tools/report/status/text.h"

namespace evenfs::test {
namespace {

TEST(Report, TextFromNodesStaysText) {
  pb::GetStatusResponse status;
  *status.mutable_volume()->mutable_options() = Must(server::ParseVolumeFlags({}));
  pb::NodeDescription& node = *status.add_nodes()->mutable_record()->mutable_description();
  node.set_address("unix:/\x1b[2J\n\"");
  node.set_directory("/\xff");
  EXPECT_THAT(tools::StatusText(status), testing::HasSubstr("unix:/\\x1b[2J\\x0a\"  :/\\xff\n"));
  EXPECT_EQ(nlohmann::json::parse(tools::NodesJson(status))["nodes"][0]["address"], node.address());
}

}  // namespace
}  // namespace evenfs::test
