#include <iostream>

#include "common/text/quantities.h"
#include "tools/flags/admin_flags.h"
#include "tools/report/status/json.h"
#include "tools/report/status/text.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

absl::StatusOr<ExitCode> ProbeNodes(const AdminFlags& flags) {
  // There is no timeout, because each slow node takes about a second. Pings detect a dead server.
  ASSIGN_OR_RETURN(const auto probed, flags.Ask(pb::ProbeNodesRequest(), absl::InfiniteDuration()));
  ASSIGN_OR_RETURN(const pb::GetStatusResponse status, flags.GetStatus());
  std::cout << (flags.json ? NodesJson(status) : NodesText(status));
  if (!probed.problems().empty()) {
    return Error(Code::kFailedPrecondition, "{} could not be measured: {}",
                 CountOf(probed.problems_size(), "node"), probed.problems(0));
  }
  return status.health().nodes_down() > 0 ? ExitCode::kDegraded : ExitCode::kDone;
}

}  // namespace

void AddNodeProbe(const Command& parent) {
  const Command command = parent.Verb(
      "probe", "Measure how fast each node can be read",
      fmt::format("The server reads from each in turn, so run it while the volume is idle. It also "
                  "measures\nby itself. Placement goes by these figures, but for a node with a "
                  "--bandwidth.\n{}Exits with 3 if a node is down.",
                  kVolumeLookupHelp));
  auto flags = std::make_shared<AdminFlags>();
  flags->AddTo(command);
  command.OnRun([flags] { return ProbeNodes(*flags); });
}

}  // namespace evenfs::tools
