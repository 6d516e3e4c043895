#include "tools/flags/snapshot_flags.h"
#include "tools/verbs/snapshot/snapshotting.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

struct SnapshotUnscheduleFlags {
  std::string name;
  AdminFlags admin;
};

absl::StatusOr<ExitCode> RunSnapshotUnschedule(SnapshotUnscheduleFlags& flags) {
  pb::SetScheduleRequest request;
  ASSIGN_OR_RETURN(*request.mutable_schedule()->mutable_name(), CheckedName(flags.name));
  RETURN_IF_ERROR(flags.admin.Ask(request, absl::Minutes(1)).status());
  ASSIGN_OR_RETURN(const auto list, ListSnapshots(flags.admin));
  return ShowSnapshots(flags.admin, list);
}

}  // namespace

void AddSnapshotUnschedule(const Command& parent) {
  const Command command = parent.Verb("unschedule", "End a schedule, and keep its snapshots",
                                      std::string(kVolumeLookupHelp));
  auto flags = std::make_shared<SnapshotUnscheduleFlags>();
  command.Required("NAME", "", flags->name, "As 'evenfs snapshot list' shows it");
  flags->admin.AddTo(command);
  command.OnRun([flags] { return RunSnapshotUnschedule(*flags); });
}

}  // namespace evenfs::tools
