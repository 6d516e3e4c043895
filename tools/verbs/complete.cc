#include <iostream>

#include "absl/strings/str_split.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {

void AddComplete(const Command& root) {
  const Command command =
      root.HiddenVerb("complete", "List the commands or flags that may come next");
  auto line = std::make_shared<std::string>();
  command.Required("LINE", "", *line, "The words so far, like 'evenfs node'");
  command.OnRun([root, line] {
    const std::vector<std::string> words = absl::StrSplit(*line, ' ');
    std::span<const std::string> rest = std::span(words).subspan(1);
    const Outline outline = root.Describe();
    for (const std::string& choice : outline.Follow(rest).Choices()) std::cout << choice << '\n';
    return ExitCode::kDone;
  });
}

}  // namespace evenfs::tools
