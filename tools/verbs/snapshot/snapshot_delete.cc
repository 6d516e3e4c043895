#include <spdlog/spdlog.h>
#include <unistd.h>

#include <iostream>

#include "common/base/clock.h"
#include "common/text/dates.h"
#include "common/text/text.h"
#include "server/namespace/snapshot_directory.h"
#include "tools/report/snapshots.h"
#include "tools/verbs/snapshot/snapshotting.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

struct SnapshotDeleteFlags {
  std::vector<std::string> names;
  AdminFlags admin;
};

// The last word is PATH if it cannot be a name or is a mount point, or if it is the second word and
// lies in a mounted volume.
void TakeVolumePath(SnapshotDeleteFlags& flags) {
  if (flags.names.size() < 2) return;
  const std::string& last = flags.names.back();
  bool is_path = last.find('/') != std::string::npos || last == "." || last == "..";
  if (!is_path && !flags.admin.server && access(last.c_str(), F_OK) == 0) {
    const absl::StatusOr<fuse::MountEntry> mount = FindVolumeOf(last);
    is_path = mount.ok() && (flags.names.size() == 2 ||
                             fuse::ResolveMountPoint(last).value_or("") == mount->mount_point);
  }
  if (!is_path) return;
  flags.admin.path = last;
  flags.names.pop_back();
}

// Returns the snapshots, or fails if any of them could not be deleted.
absl::StatusOr<std::vector<pb::Snapshot>> FindDeletable(const SnapshotDeleteFlags& flags) {
  ASSIGN_OR_RETURN(const auto list, flags.admin.Ask(pb::ListSnapshotsRequest(), absl::Minutes(1)));
  std::vector<pb::Snapshot> snapshots;
  for (const std::string& name : flags.names) {
    const auto found = std::ranges::find(list.snapshots(), name, &pb::Snapshot::name);
    if (found == list.snapshots().end()) return server::NoSuchSnapshot(name);
    // The server judges locks, and explains them better, but it is asked for one at a time.
    if (flags.names.size() > 1 && found->locked_until_seconds() > SecondsNow())
      return Error(Code::kFailedPrecondition, "{} is locked until {}, so nothing was deleted", name,
                   FormatDate(found->locked_until_seconds()));
    if (std::ranges::count(snapshots, name, &pb::Snapshot::name) == 0) snapshots.push_back(*found);
  }
  const std::string path = flags.admin.path.value_or("/");
  if (std::ranges::count(list.snapshots(), path, &pb::Snapshot::name) > 0)
    spdlog::warn("'{}' is taken for a path in the volume, so the snapshot of that name stays",
                 Printable(path));
  return snapshots;
}

absl::StatusOr<ExitCode> RunSnapshotDelete(SnapshotDeleteFlags& flags) {
  if (flags.names.empty() || std::ranges::count(flags.names, "") > 0)
    return absl::InvalidArgumentError("NAME is required; see 'evenfs snapshot delete --help'");
  TakeVolumePath(flags);
  ASSIGN_OR_RETURN(const std::vector<pb::Snapshot> snapshots, FindDeletable(flags));
  RETURN_IF_ERROR(DeleteSnapshots(flags.admin, snapshots));
  Json deleted = Json::array();
  std::string text;
  for (const pb::Snapshot& snapshot : snapshots) {
    deleted.push_back(SnapshotJson(snapshot));
    text += fmt::format("Deleted {}.\n", Printable(snapshot.name()));
  }
  if (flags.admin.json)
    text = Dump(flags.names.size() == 1 ? deleted[0] : Json{{"deleted", deleted}});
  std::cout << text;
  return ExitCode::kDone;
}

}  // namespace

void AddSnapshotDelete(const Command& parent) {
  const Command command =
      parent.Verb("delete", "Delete snapshots, unless they are locked",
                  fmt::format("If one is missing or locked, none is deleted. Collection then frees "
                              "what nothing else has.\n{}",
                              kVolumeLookupHelp));
  auto flags = std::make_shared<SnapshotDeleteFlags>();
  command.Rest("NAME", flags->names, "As 'evenfs snapshot list' shows them");
  flags->admin.AddTo(command);
  command.OnRun([flags] { return RunSnapshotDelete(*flags); });
}

}  // namespace evenfs::tools
