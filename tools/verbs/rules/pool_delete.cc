#include "common/text/text.h"
#include "tools/verbs/rules/pooling.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {

void AddPoolDelete(const Command& parent) {
  const Command command =
      parent.Verb("delete", "Forget a pool that has no nodes and no directories",
                  std::string(kVolumeLookupHelp));
  auto flags = std::make_shared<std::pair<std::string, AdminFlags>>();
  command.Required("NAME", "", flags->first, "As 'evenfs pool list' shows it");
  flags->second.AddTo(command);
  command.OnRun([flags]() -> absl::StatusOr<ExitCode> {
    const auto& [name, admin] = *flags;
    pb::DeletePoolRequest request;
    request.set_name(Printable(name));
    RETURN_IF_ERROR(admin.Ask(request, absl::Minutes(1)).status());
    return ShowPools(admin);
  });
}

}  // namespace evenfs::tools
