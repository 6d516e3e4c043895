#include <iostream>

#include "common/base/status.h"
#include "tools/flags/admin_flags.h"
#include "tools/report/status/json.h"
#include "tools/report/status/text.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {

void AddNodeList(const Command& parent) {
  const Command command =
      parent.Verb("list", "Show each node's state, fill and address",
                  fmt::format("{}Exits with 3 if a node is down.", kVolumeLookupHelp));
  auto flags = std::make_shared<AdminFlags>();
  flags->AddTo(command);
  command.OnRun([flags]() -> absl::StatusOr<ExitCode> {
    ASSIGN_OR_RETURN(const pb::GetStatusResponse status, flags->GetStatus());
    std::cout << (flags->json ? NodesJson(status) : NodesText(status));
    return status.health().nodes_down() > 0 ? ExitCode::kDegraded : ExitCode::kDone;
  });
}

}  // namespace evenfs::tools
