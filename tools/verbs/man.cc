#include <fstream>

#include "common/base/status.h"
#include "tools/cli/man_page.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {

void AddMan(const Command& root) {
  const Command command = root.HiddenVerb("man", "Write a manual page for each command");
  auto directory = std::make_shared<std::string>();
  command.Required("DIR", "", *directory, "An existing directory");
  command.OnRun([root, directory]() -> absl::StatusOr<ExitCode> {
    for (std::vector<Outline> left = {root.Describe()}; !left.empty();) {
      const Outline next = std::move(left.back());
      left.pop_back();
      const std::string path = *directory + "/" + ManPageName(next) + ".1";
      if (!(std::ofstream(path) << ManPage(next) << std::flush)) return SystemError(errno, path);
      left.insert(left.end(), next.commands.begin(), next.commands.end());
    }
    return ExitCode::kDone;
  });
}

}  // namespace evenfs::tools
