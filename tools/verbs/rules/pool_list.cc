#include "tools/verbs/rules/pooling.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {

void AddPoolList(const Command& parent) {
  const Command command =
      parent.Verb("list", "Show the pools, and the directories that are bound to them",
                  std::string(kVolumeLookupHelp));
  auto flags = std::make_shared<AdminFlags>();
  flags->AddTo(command);
  command.OnRun([flags] { return ShowPools(*flags); });
}

}  // namespace evenfs::tools
