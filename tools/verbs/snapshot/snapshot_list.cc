#include "tools/verbs/snapshot/snapshotting.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {

void AddSnapshotList(const Command& parent) {
  const Command command = parent.Verb(
      "list", "Show the snapshots and their schedules",
      fmt::format("With PATH, only those of that directory and below.\n{}", kVolumeLookupHelp));
  auto flags = std::make_shared<AdminFlags>();
  flags->AddTo(command);
  command.OnRun([flags]() -> absl::StatusOr<ExitCode> {
    ASSIGN_OR_RETURN(const auto list, ListSnapshots(*flags));
    return ShowSnapshots(*flags, list);
  });
}

}  // namespace evenfs::tools
