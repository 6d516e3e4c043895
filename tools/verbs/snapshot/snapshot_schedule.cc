#include "tools/flags/snapshot_flags.h"
#include "tools/flags/subject.h"
#include "tools/verbs/snapshot/snapshotting.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

struct SnapshotScheduleFlags {
  std::string path;
  std::string name;
  std::string every;
  std::optional<std::string> first;
  LockFlags lock;
  KeepFlags keep;
  AdminFlags admin;
};

absl::StatusOr<ExitCode> RunSnapshotSchedule(SnapshotScheduleFlags& flags) {
  pb::SetScheduleRequest request;
  pb::Schedule& schedule = *request.mutable_schedule();
  ASSIGN_OR_RETURN(*schedule.mutable_name(), CheckedName(flags.name));
  ASSIGN_OR_RETURN(*schedule.mutable_keep(), flags.keep.Parse());
  ASSIGN_OR_RETURN(const pb::Lock lock, flags.lock.Parse());
  ASSIGN_OR_RETURN(const int64_t every, ParseSecondsFlag("--every", flags.every));
  ASSIGN_OR_RETURN(const int64_t first, ParseDateFlag("--first", flags.first));
  schedule.set_lock_seconds(lock.for_seconds());
  schedule.set_every_seconds(every);
  schedule.set_next_seconds(first);
  ASSIGN_OR_RETURN(*request.mutable_directory(), FindSubject(flags.path, flags.admin));
  RETURN_IF_ERROR(flags.admin.Ask(request, absl::Minutes(1)).status());
  ASSIGN_OR_RETURN(const auto list, ListSnapshots(flags.admin));
  return ShowSnapshots(flags.admin, list);
}

}  // namespace

void AddSnapshotSchedule(const Command& parent) {
  const Command command = parent.Verb(
      "schedule", "Have the server take and prune snapshots of a directory",
      fmt::format(
          "They are called NAME-TIME. It prunes only its own, and without a --keep flag none. "
          "Giving the\nname again replaces the schedule.\n{}\nExample:\n  evenfs snapshot schedule "
          "/mnt/backup/home nightly --every 1d --keep-daily 30 --lock-for 7d",
          kSubjectHelp));
  auto flags = std::make_shared<SnapshotScheduleFlags>();
  command.Required("PATH", "", flags->path, "A directory");
  command.Required("NAME", "", flags->name, "What to call the schedule");
  command.Required("--every", "TIME", flags->every, "How often, like 1d");
  command.Optional("--first", "DATE", flags->first, "When to begin (default now)");
  flags->keep.AddTo(command);
  flags->lock.AddDuration(command);
  flags->admin.AddWithoutPath(command);
  command.OnRun([flags] { return RunSnapshotSchedule(*flags); });
}

}  // namespace evenfs::tools
