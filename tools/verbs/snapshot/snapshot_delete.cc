#include <iostream>

#include "common/text/text.h"
#include "server/namespace/snapshot_directory.h"
#include "tools/report/snapshots.h"
#include "tools/verbs/snapshot/snapshotting.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

struct SnapshotDeleteFlags {
  std::string name;
  AdminFlags admin;
};

absl::StatusOr<ExitCode> RunSnapshotDelete(SnapshotDeleteFlags& flags) {
  ASSIGN_OR_RETURN(const auto list, flags.admin.Ask(pb::ListSnapshotsRequest(), absl::Minutes(1)));
  const auto found = std::ranges::find(list.snapshots(), flags.name, &pb::Snapshot::name);
  if (found == list.snapshots().end()) return server::NoSuchSnapshot(flags.name);
  RETURN_IF_ERROR(DeleteSnapshots(flags.admin, {&*found, 1}));
  std::cout << (flags.admin.json ? Dump(SnapshotJson(*found))
                                 : fmt::format("Deleted {}.\n", Printable(found->name())));
  return ExitCode::kDone;
}

}  // namespace

void AddSnapshotDelete(const Command& parent) {
  const Command command = parent.Verb(
      "delete", "Delete a snapshot, unless it is locked",
      fmt::format("Collection then frees what nothing else has.\n{}", kVolumeLookupHelp));
  auto flags = std::make_shared<SnapshotDeleteFlags>();
  command.Required("NAME", "", flags->name, "As 'evenfs snapshot list' shows it");
  flags->admin.AddTo(command);
  command.OnRun([flags] { return RunSnapshotDelete(*flags); });
}

}  // namespace evenfs::tools
