#include "fuse/mount_table.h"
#include "tools/flags/shared_flags.h"
#include "tools/run/mounting.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

struct SyncFlags {
  std::string mount_point;
  SecurityFlags security;
};

absl::StatusOr<ExitCode> Sync(const SyncFlags& flags) {
  ASSIGN_OR_RETURN(const Path mount_point, fuse::ResolveMountPoint(flags.mount_point));
  ASSIGN_OR_RETURN(const fuse::MountControl control, OpenControl(mount_point));
  RETURN_IF_ERROR(control.Sync());
  return ExitCode::kDone;
}

}  // namespace

void AddSync(const Command& parent) {
  const Command command = parent.Verb(
      "sync", "Wait until all that was written to a mount is durable",
      "End a backup with this: exit status 0 means that the nodes and the metadata server have it\n"
      "on disk. It fails if MOUNTPOINT is not mounted, and once after changes have been set "
      "aside.");
  auto flags = std::make_shared<SyncFlags>();
  command.Required("MOUNTPOINT", "", flags->mount_point, "Where the volume is mounted");
  flags->security.AddTo(command);
  command.OnRun([flags] { return Sync(*flags); });
}

}  // namespace evenfs::tools
