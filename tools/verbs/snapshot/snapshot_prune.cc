#include <iostream>

#include "absl/strings/str_join.h"
#include "common/text/dates.h"
#include "common/text/quantities.h"
#include "server/snapshots/retention.h"
#include "tools/cli/table.h"
#include "tools/flags/snapshot_flags.h"
#include "tools/report/snapshots.h"
#include "tools/verbs/snapshot/snapshotting.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

struct SnapshotPruneFlags {
  KeepFlags keep;
  bool dry_run = false;
  AdminFlags admin;
};

absl::StatusOr<ExitCode> RunSnapshotPrune(SnapshotPruneFlags& flags) {
  ASSIGN_OR_RETURN(const pb::Retention keep, flags.keep.Parse());
  if (!server::KeepsAny(keep))
    return absl::InvalidArgumentError(
        "nothing was deleted, for no rule keeps anything; give one, like --keep-daily 7");
  ASSIGN_OR_RETURN(const auto list, ListSnapshots(flags.admin));
  const std::vector snapshots(list.snapshots().begin(), list.snapshots().end());
  const auto reasons = server::ReasonsToKeep(snapshots, keep, server::DateOf(list));

  std::vector<pb::Snapshot> doomed;
  Json json = {{"dry_run", flags.dry_run}, {"kept", Json::array()}, {"deleted", Json::array()}};
  std::vector<std::vector<std::string>> rows = {{"NAME", "OF", "TAKEN", "FATE"}};
  for (size_t i = 0; i < snapshots.size(); ++i) {
    const bool stays = !reasons[i].empty();
    if (!stays) doomed.push_back(snapshots[i]);
    json[stays ? "kept" : "deleted"].emplace_back(SnapshotJson(snapshots[i]))["reasons"] =
        reasons[i];
    rows.push_back({snapshots[i].name(), snapshots[i].path(), FormatDate(snapshots[i].seconds()),
                    stays ? "keep: " + absl::StrJoin(reasons[i], ", ") : "delete"});
  }
  if (!flags.dry_run) RETURN_IF_ERROR(DeleteSnapshots(flags.admin, doomed));
  std::cout << (flags.admin.json
                    ? Dump(json)
                    : FormatTable("llll", rows) +
                          fmt::format("{} {} of {}.\n",
                                      flags.dry_run ? "It would delete" : "Deleted", doomed.size(),
                                      CountOf(snapshots.size(), "snapshot")));
  return ExitCode::kDone;
}

}  // namespace

void AddSnapshotPrune(const Command& parent) {
  const Command command =
      parent.Verb("prune", "Delete the snapshots that no rule keeps",
                  fmt::format("The snapshots of each directory are judged apart, and one stays if "
                              "any rule keeps it, or it is\nlocked. With PATH, only those of that "
                              "directory and below are looked at.\n{}\nExample:\n  evenfs snapshot "
                              "prune --keep-daily 7 --keep-weekly 4 --keep-monthly 12 --dry-run",
                              kVolumeLookupHelp));
  auto flags = std::make_shared<SnapshotPruneFlags>();
  flags->admin.AddTo(command);
  flags->keep.AddTo(command);
  command.Flag("--dry-run", flags->dry_run, "Only show what would be deleted");
  command.OnRun([flags] { return RunSnapshotPrune(*flags); });
}

}  // namespace evenfs::tools
