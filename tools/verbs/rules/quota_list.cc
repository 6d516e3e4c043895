#include "tools/verbs/rules/limiting.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {

void AddQuotaList(const Command& parent) {
  const Command command =
      parent.Verb("list", "Show the quotas, and what has been committed under each",
                  std::string(kVolumeLookupHelp));
  auto flags = std::make_shared<AdminFlags>();
  flags->AddTo(command);
  command.OnRun([flags] { return ShowQuotas(*flags); });
}

}  // namespace evenfs::tools
