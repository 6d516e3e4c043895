#include <nlohmann/json.hpp>

#include "server/volume_options.h"
#include "tests/support/checks.h"
#include "tools/report/health.h"
#include "tools/report/json.h"
#include "tools/report/text.h"

namespace evenfs::test {
namespace {

// A 4+2 volume with a node for each letter: 'u' is up, 'd' is down, and 'e' is down but empty.
pb::GetStatusResponse MakeStatus(std::string_view states) {
  pb::GetStatusResponse status;
  *status.mutable_volume()->mutable_options() = Must(server::ParseVolumeFlags({}));
  for (const char state : states) {
    pb::NodeStatus& node = *status.add_nodes();
    node.set_up(state == 'u');
    node.mutable_record()->set_shard_bytes(state == 'e' ? 0 : 1);
    node.mutable_report()->set_filesystem(std::to_string(status.nodes_size()));
  }
  return status;
}

TEST(Health, SaysHowManyMoreNodesCanBeLost) {
  for (const auto& [states, state, spare] :
       {std::tuple("uuuuuu", "healthy", 2), std::tuple("uuuuud", "degraded", 1),
        std::tuple("uuuudd", "degraded", 0), std::tuple("uuuuuude", "degraded", 1),
        std::tuple("uuuddd", "unavailable", 0), std::tuple("uuuuu", "incomplete", 2)}) {
    const tools::Health health = tools::Health::Of(MakeStatus(states));
    EXPECT_EQ(health.state, state) << states;
    EXPECT_EQ(health.nodes_to_spare, spare) << states;
    EXPECT_EQ(health.exit_code() == tools::ExitCode::kDone, health.state == "healthy");
    EXPECT_EQ(health.warning, "");
  }
}

TEST(Report, TextFromNodesStaysText) {
  pb::GetStatusResponse status = MakeStatus("u");
  pb::NodeDescription& node = *status.mutable_nodes(0)->mutable_record()->mutable_description();
  node.set_address("unix:/\x1b[2J\n\"");
  node.set_directory("/\xff");
  EXPECT_THAT(tools::StatusText(status), testing::HasSubstr("unix:/\\x1b[2J\\x0a\"\n"));
  EXPECT_EQ(nlohmann::json::parse(tools::NodesJson(status))["nodes"][0]["address"], node.address());
}

}  // namespace
}  // namespace evenfs::test
