#include <iostream>

#include "common/text/dates.h"
#include "common/text/quantities.h"
#include "proto/history.pb.h"
#include "tools/flags/subject.h"
#include "tools/report/json.h"
#include "tools/run/lent_key.h"
#include "tools/run/ordering.h"
#include "tools/verbs/snapshot/snapshotting.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {

namespace {

struct SnapshotPurgeFlags {
  std::string path;
  std::vector<std::string> patterns;
  bool thorough = false;
  bool dry_run = false;
  KeyFlag key;
  AdminFlags admin;
};

bool HasHolders(const pb::PurgeResponse& purged) {
  return !purged.holders().empty() ||
         std::ranges::any_of(purged.snapshots(),
                             &pb::PurgeResponse::Snapshot::locked_until_seconds);
}

// A backup that is under way can keep a chunk from being erased, so this tries a few times.
absl::StatusOr<pb::JobProgress> EraseMarked(const SnapshotPurgeFlags& flags,
                                            const pb::PurgeResponse& purged) {
  constexpr int kAttempts = 3;
  for (int attempt = 1;; ++attempt) {
    pb::RunJobRequest request;
    *request.mutable_order() = MakeOrder(pb::JOB_KIND_GC);
    request.mutable_order()->set_purge(purged.purge());
    request.mutable_order()->set_deep(flags.thorough);
    ASSIGN_OR_RETURN(pb::JobProgress progress, AwaitJob(flags.admin, request));
    if (progress.unerased_chunks() == 0 || HasHolders(purged) || attempt == kAttempts)
      return progress;
    absl::SleepFor(absl::Seconds(1));
  }
}

Json PurgeJson(const pb::PurgeResponse& purged, const SnapshotPurgeFlags& flags) {
  Json json = {{"dry_run", flags.dry_run},
               {"paths", TextArray(purged.paths())},
               {"more_paths", purged.more_paths()},
               {"purged", Json::array()},
               {"locked", Json::array()},
               {"holders", TextArray(purged.holders())},
               {"more_holders", purged.more_holders()}};
  for (const pb::PurgeResponse::Snapshot& snapshot : purged.snapshots()) {
    json[snapshot.locked_until_seconds() != 0 ? "locked" : "purged"].push_back(
        {{"name", snapshot.name()},
         {"matches", snapshot.matches()},
         {"locked_until_time", snapshot.locked_until_seconds()}});
  }
  return json;
}

std::string PurgeText(const pb::PurgeResponse& purged, bool dry_run) {
  std::string text = purged.paths().empty()
                         ? "Nothing matches in the snapshots of that directory.\n"
                         : "These match:\n";
  for (const std::string& path : purged.paths()) text += PrintableLine("  " + path);
  if (purged.more_paths()) text += "  and more\n";
  uint64_t changed = 0;
  for (const pb::PurgeResponse::Snapshot& snapshot : purged.snapshots()) {
    if (snapshot.locked_until_seconds() == 0) {
      ++changed;
    } else {
      text +=
          PrintableLine(fmt::format("The snapshot {} keeps them, because it is locked until {}.",
                                    snapshot.name(), FormatDate(snapshot.locked_until_seconds())));
    }
  }
  if (changed > 0) {
    text += fmt::format("They {} removed from {}.\n", dry_run ? "would be" : "were",
                        CountOf(changed, "snapshot"));
  }
  if (purged.holders().empty()) return text;
  text += fmt::format("These files {} some or all of that content:\n",
                      dry_run ? "would still have" : "still have");
  for (const std::string& path : purged.holders()) text += PrintableLine("  " + path);
  if (purged.more_holders()) text += "  and more\n";
  return text + "Delete or purge them, and then repeat this command.\n";
}

absl::StatusOr<ExitCode> RunSnapshotPurge(SnapshotPurgeFlags& flags) {
  if (flags.patterns.empty()) return absl::InvalidArgumentError("give --match PATTERN");
  pb::PurgeRequest request;
  request.mutable_patterns()->Add(flags.patterns.begin(), flags.patterns.end());
  request.set_dry_run(flags.dry_run);
  ASSIGN_OR_RETURN(*request.mutable_directory(), FindPlace(flags.path, flags.admin));
  ASSIGN_OR_RETURN(const auto lent_key, LentKey::Of(flags.key, flags.admin));
  ASSIGN_OR_RETURN(const auto purged, flags.admin.Ask(request, absl::InfiniteDuration()));
  WarnOfBackup(purged.backup_problem());
  if (!flags.admin.json) std::cout << PurgeText(purged, flags.dry_run) << std::flush;
  if (!flags.dry_run && !purged.snapshots().empty()) AwaitMountCaches();
  const bool erases = !flags.dry_run && (purged.marked_chunks() > 0 || flags.thorough);
  const absl::StatusOr<pb::JobProgress> job =
      erases ? EraseMarked(flags, purged) : pb::JobProgress();
  const bool is_clean = !HasHolders(purged) && job.ok() && job->unerased_chunks() == 0;
  const std::string problem = job.ok() ? job->problem() : Message(job.status());
  if (flags.admin.json) {
    Json json = PurgeJson(purged, flags);
    json.update({{"erased", is_clean && erases}, {"problem", Printable(problem)}});
    std::cout << Dump(json);
  } else if (erases && is_clean) {
    std::cout << "The content has been erased from the nodes.\n";
    if (!flags.thorough)
      std::cout << "To erase versions that were deleted earlier too, add --thorough.\n";
  } else if (erases && (!HasHolders(purged) || !problem.empty())) {
    std::cout << PrintableLine(fmt::format(
        "The content is not erased from the nodes yet ({}). Collection goes on trying; repeat "
        "this command to check.",
        problem.empty() ? "something is still using it" : problem));
  }
  return is_clean ? ExitCode::kDone : ExitCode::kDegraded;
}

}  // namespace

void AddSnapshotPurge(const Command& parent) {
  const Command command = parent.Verb(
      "purge", "Remove files from all snapshots of a directory, and erase their content",
      fmt::format("PATTERN is written as for 'backup --exclude', and a leading / stands for PATH. "
                  "It exits with 3\nif anything still has the content, such as a locked snapshot "
                  "or a live file.\n{}\nExample:\n  evenfs snapshot purge /mnt/backup/web --match "
                  "id_rsa --dry-run",
                  kSubjectHelp));
  auto flags = std::make_shared<SnapshotPurgeFlags>();
  command.Required("PATH", "", flags->path, "The directory that the snapshots were taken of");
  command.Repeated("--match", "PATTERN", flags->patterns, "Remove what matches, like '*.pem'");
  command.Flag("--thorough", flags->thorough, "Also erase all deleted data, which may take long");
  command.Flag("--dry-run", flags->dry_run, "Only show what would be removed");
  flags->key.AddTo(command, kLentKeyHelp);
  flags->admin.AddWithoutPath(command);
  command.OnRun([flags] { return RunSnapshotPurge(*flags); });
}

}  // namespace evenfs::tools
