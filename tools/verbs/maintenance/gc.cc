#include "fuse/mount_table.h"
#include "tools/run/lent_key.h"
#include "tools/run/mounting.h"
#include "tools/run/ordering.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

struct GcFlags {
  JobFlags job;
  KeyFlag key;
  bool now = false;
};

// Syncs the mounts on this machine, so that files that were just deleted through them are collected
// too.
absl::Status SyncLocalMounts(const AdminFlags& admin) {
  pb::GetStatusRequest request;
  request.set_with_mounts(true);
  ASSIGN_OR_RETURN(const pb::GetStatusResponse status, admin.GetStatus(request));
  for (const pb::MountStatus& mount : status.mounts()) {
    if (!mount.up() || mount.place().host() != HostName() || !mount.backlog().problem().empty())
      continue;
    if (mount.place().state_directory().empty()) continue;  // A command, and not a mount.
    const auto control = OpenControl(mount.place().mount_point());
    LogIfError(control.ok() ? control->Sync() : control.status(),
               "going on without a mount's latest changes");
  }
  return absl::OkStatus();
}

absl::StatusOr<ExitCode> Gc(const GcFlags& flags) {
  ASSIGN_OR_RETURN(const auto lent_key, LentKey::Of(flags.key, flags.job.admin));
  if (!flags.job.dry_run) RETURN_IF_ERROR(SyncLocalMounts(flags.job.admin));
  pb::JobOrder order = MakeOrder(pb::JOB_KIND_GC);
  order.set_now(flags.now);
  RETURN_IF_ERROR(OrderJob(flags.job, order).status());
  return ExitCode::kDone;
}

}  // namespace

void AddGc(const Command& parent) {
  const Command command = parent.Verb(
      "gc", "Give back the space of deleted data, and compact what is sparse",
      fmt::format(
          "It also runs by itself. It is safe while backups run, and works on a full volume.\n{}",
          kVolumeLookupHelp));
  auto flags = std::make_shared<GcFlags>();
  flags->job.admin.AddTo(command);
  command.Flag("--now", flags->now, "Also take what was deleted within the grace period");
  flags->key.AddTo(command, kLentKeyHelp);
  flags->job.AddDryRun(command);
  command.OnRun([flags] { return Gc(*flags); });
}

}  // namespace evenfs::tools
