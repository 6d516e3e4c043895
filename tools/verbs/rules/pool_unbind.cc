#include "tools/flags/subject.h"
#include "tools/verbs/rules/pooling.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {

void AddPoolUnbind(const Command& parent) {
  const Command command = parent.Verb("unbind", "Let a directory inherit its parent's pool again",
                                      std::string(kSubjectHelp));
  auto flags = std::make_shared<std::pair<std::string, AdminFlags>>();
  command.Required("PATH", "", flags->first, "A directory");
  flags->second.AddWithoutPath(command);
  command.OnRun([flags] { return BindDirectory(flags->second, flags->first, std::nullopt); });
}

}  // namespace evenfs::tools
