#include "tools/run/mounting.h"

#include <spdlog/spdlog.h>

#include "fuse/liveness.h"
#include "fuse/mount_table.h"
#include "fuse/remount.h"
#include "tools/flags/shared_flags.h"

namespace evenfs::tools {
namespace {

constexpr absl::Duration kExitTimeout = absl::Minutes(10);
// A mount that is still replaying its journal does not answer yet.
constexpr absl::Duration kAnswerTimeout = absl::Minutes(10);

struct StopFlags {
  std::string mount_point;
  bool force = false;
  SecurityFlags security;
};

absl::StatusOr<fuse::MountEntry> RequireMount(const Path& mount_point) {
  ASSIGN_OR_RETURN(const auto entry, fuse::FindMount(mount_point));
  if (entry) return *entry;
  return Error(Code::kNotFound,
               "{} is not an evenfs mount point; 'findmnt -t fuse.evenfs' lists those",
               mount_point.string());
}

absl::StatusOr<pb::MountReport> SyncAndReport(const Path& mount_point, bool force) {
  ASSIGN_OR_RETURN(const fuse::MountControl control, OpenControl(mount_point));
  const absl::Status synced = force ? absl::OkStatus() : control.Sync();
  if (synced.ok()) return control.Report();
  if (absl::IsDataLoss(synced))
    return Error(synced.code(), "{}; repeat this command to unmount", Message(synced));
  return Error(synced.code(),
               "{}; mend that and try again, or unmount with --force and let the next mount commit",
               Message(synced));
}

absl::StatusOr<ExitCode> Stop(const StopFlags& flags) {
  ASSIGN_OR_RETURN(const Path mount_point, fuse::ResolveMountPoint(flags.mount_point));
  ASSIGN_OR_RETURN(const fuse::MountEntry entry, RequireMount(mount_point));
  ASSIGN_OR_RETURN(const bool stale, fuse::IsStale(entry, Deadline(kAnswerTimeout)));
  if (stale) {
    RETURN_IF_ERROR(fuse::ClearStaleMount(entry));
    return Error(Code::kUnavailable,
                 "{} is unmounted, but its process had died; mount it again to commit what its "
                 "journal may still hold",
                 mount_point.string());
  }
  ASSIGN_OR_RETURN(const pb::MountReport report, SyncAndReport(mount_point, flags.force));
  RETURN_IF_ERROR(fuse::Unmount(mount_point, /*lazily=*/false));
  RETURN_IF_ERROR(Annotate(DataDirectory::AwaitRelease(report.directory(), Deadline(kExitTimeout)),
                           "unmounted, but its process has not finished"));
  ASSIGN_OR_RETURN(const bool uncommitted,
                   client::Client::HasUncommitted(report.state_directory()));
  if (!uncommitted && !report.set_aside().empty())
    return Error(Code::kDataLoss, "{} is unmounted, but {}", mount_point.string(),
                 report.set_aside());
  if (!uncommitted) return ExitCode::kDone;
  return Error(Code::kUnavailable,
               "{} is unmounted, but some changes are only in the journal in {}; keep that "
               "directory, and mount again to commit them",
               mount_point.string(), report.state_directory());
}

}  // namespace

absl::StatusOr<Path> ResolveOutside(const Path& directory, const Path& mount_point) {
  ASSIGN_OR_RETURN(Path resolved, fuse::ResolveMountPoint(directory));
  if (!fuse::IsWithin(resolved, mount_point)) return resolved;
  return Error(Code::kInvalidArgument,
               "{} lies in the mount point {}, which would hide it; choose a directory elsewhere",
               resolved.string(), mount_point.string());
}

absl::StatusOr<ExitCode> ServeMount(fuse::Mount& mount, client::Client& client,
                                    const DataDirectory& directory, Launch& launch) {
  absl::Status status = mount.Serve(client, directory.path(),
                                    [&] { return launch.Ready(directory.path() / "evenfs.log"); });
  directory.AnnounceExit();
  status.Update(client.Finish());
  // A background process has no terminal, so the error must go to the log.
  LogIfError(status, "stopping");
  RETURN_IF_ERROR(status);
  return ExitCode::kDone;
}

absl::StatusOr<fuse::MountControl> OpenControl(const Path& mount_point) {
  ASSIGN_OR_RETURN(const fuse::MountEntry entry, RequireMount(mount_point));
  ASSIGN_OR_RETURN(const bool stale, fuse::IsStale(entry, Deadline(kAnswerTimeout)));
  if (!stale) return fuse::MountControl::Open(mount_point);
  return Error(Code::kUnavailable,
               "the process that served {} has died; repeat the 'evenfs up' or 'evenfs mount' that "
               "started it, which replays its journal",
               mount_point.string());
}

absl::StatusOr<ExitCode> Remount(const Path& mount_point, const client::MountOptions& options) {
  ASSIGN_OR_RETURN(const fuse::MountEntry entry, RequireMount(mount_point));
  ASSIGN_OR_RETURN(const fuse::MountControl control, OpenControl(mount_point));
  RETURN_IF_ERROR(fuse::Remount(entry, control, options));
  return ExitCode::kDone;
}

void AddStopArguments(const Command& command) {
  auto flags = std::make_shared<StopFlags>();
  command.Required("MOUNTPOINT", "", flags->mount_point, "Where the volume is mounted");
  command.Flag("--force", flags->force,
               "Unmount even if commits fail; the journal is kept for the next mount");
  flags->security.AddTo(command);
  command.OnRun([flags] { return Stop(*flags); });
}

}  // namespace evenfs::tools
