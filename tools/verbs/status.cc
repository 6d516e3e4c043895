#include "common/base/status.h"

#include <iostream>

#include "tools/cli/shared_flags.h"
#include "tools/report/health.h"
#include "tools/report/json.h"
#include "tools/report/text.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {

void AddStatus(const Command& parent) {
  const Command command = parent.Verb(
      "status", "Show a volume's health, savings, nodes and mounts",
      fmt::format("{}The sizes count what has been committed. Exits with 3 unless the volume is "
                  "healthy.",
                  kFindingHelp));
  auto flags = std::make_shared<AdminFlags>();
  flags->AddTo(command);
  command.OnRun([flags]() -> absl::StatusOr<ExitCode> {
    ASSIGN_OR_RETURN(const pb::GetStatusResponse status, flags->GetStatus(/*with_mounts=*/true));
    std::cout << (flags->json ? StatusJson(status) : StatusText(status));
    return Health::Of(status).exit_code();
  });
}

}  // namespace evenfs::tools
