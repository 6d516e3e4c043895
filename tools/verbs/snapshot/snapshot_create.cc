#include "common/base/ids.h"
#include "tools/flags/snapshot_flags.h"
#include "tools/flags/subject.h"
#include "tools/verbs/snapshot/snapshotting.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

struct SnapshotCreateFlags {
  std::string path;
  std::string name;
  std::optional<std::string> time;
  LockFlags lock;
  AdminFlags admin;
};

absl::StatusOr<ExitCode> RunSnapshotCreate(SnapshotCreateFlags& flags) {
  pb::CreateSnapshotRequest request;
  request.set_request_id(RandomNumber());
  ASSIGN_OR_RETURN(*request.mutable_name(), CheckedName(flags.name));
  ASSIGN_OR_RETURN(*request.mutable_lock(), flags.lock.Parse());
  ASSIGN_OR_RETURN(const int64_t seconds, ParseDateFlag("--time", flags.time));
  request.set_seconds(seconds);
  ASSIGN_OR_RETURN(*request.mutable_directory(), FindSubject(flags.path, flags.admin));
  ASSIGN_OR_RETURN(const auto made, flags.admin.Ask(request, absl::InfiniteDuration()));
  return ShowSnapshot(flags.admin, made.snapshot(), made.backup_problem());
}

}  // namespace

void AddSnapshotCreate(const Command& parent) {
  const Command command =
      parent.Verb("create", "Take a read-only snapshot of a directory, without copying data",
                  fmt::format("It has all that this machine's mount has accepted, and shows as "
                              ".snapshots/NAME in the mount's root.\n{}\nExample:\n  evenfs "
                              "snapshot create /mnt/backup/home monday --lock-for 30d",
                              kSubjectHelp));
  auto flags = std::make_shared<SnapshotCreateFlags>();
  command.Required("PATH", "", flags->path, "A directory");
  command.Required("NAME", "", flags->name, "A name that no other snapshot of the volume has");
  flags->lock.AddTo(command);
  command.Optional("--time", "DATE", flags->time,
                   "Record it as taken then, for a backup that is older");
  flags->admin.AddWithoutPath(command);
  command.OnRun([flags] { return RunSnapshotCreate(*flags); });
}

}  // namespace evenfs::tools
