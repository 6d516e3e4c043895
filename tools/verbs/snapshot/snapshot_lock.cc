#include "tools/flags/snapshot_flags.h"
#include "tools/verbs/snapshot/snapshotting.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

struct SnapshotLockFlags {
  std::string name;
  LockFlags lock;
  AdminFlags admin;
};

absl::StatusOr<ExitCode> RunSnapshotLock(SnapshotLockFlags& flags) {
  if (!flags.lock.until && !flags.lock.duration)
    return absl::InvalidArgumentError("give --lock-until DATE or --lock-for TIME");
  pb::LockSnapshotRequest request;
  ASSIGN_OR_RETURN(*request.mutable_name(), CheckedName(flags.name));
  ASSIGN_OR_RETURN(*request.mutable_lock(), flags.lock.Parse());
  ASSIGN_OR_RETURN(const auto locked, flags.admin.Ask(request, absl::Minutes(5)));
  return ShowSnapshot(flags.admin, locked.snapshot(), locked.backup_problem());
}

}  // namespace

void AddSnapshotLock(const Command& parent) {
  const Command command =
      parent.Verb("lock", "Let nobody delete a snapshot for a time",
                  fmt::format("A lock can be made longer. No token can make it shorter.\n{}",
                              kVolumeLookupHelp));
  auto flags = std::make_shared<SnapshotLockFlags>();
  command.Required("NAME", "", flags->name, "As 'evenfs snapshot list' shows it");
  flags->admin.AddTo(command);
  flags->lock.AddTo(command);
  command.OnRun([flags] { return RunSnapshotLock(*flags); });
}

}  // namespace evenfs::tools
