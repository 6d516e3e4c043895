#include "common/base/status.h"

#include <iostream>

#include "tools/cli/admin_flags.h"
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
  auto all_files = std::make_shared<bool>();
  flags->AddTo(command);
  command.Flag("--files", *all_files,
               "List all the files that cannot be read, and not just the first");
  command.OnRun([flags, all_files]() -> absl::StatusOr<ExitCode> {
    pb::GetStatusRequest request;
    request.set_with_mounts(true);
    request.set_files(*all_files ? pb::GetStatusRequest::ALL_FILES
                                 : pb::GetStatusRequest::FIRST_FILES);
    ASSIGN_OR_RETURN(const pb::GetStatusResponse status, flags->GetStatus(request));
    std::cout << (flags->json ? StatusJson(status) : StatusText(status));
    return status.health().state() == "healthy" ? ExitCode::kDone : ExitCode::kDegraded;
  });
}

}  // namespace evenfs::tools
