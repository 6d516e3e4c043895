#include "backup/restore/restore.h"

#include <iostream>

#include "common/text/quantities.h"
#include "tools/verbs/backup/connection.h"
#include "tools/verbs/backup/run_reporter.h"
#include "tools/verbs/backup/stop_watchdog.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

struct RestoreFlags {
  std::string source;
  std::vector<std::string> includes;
  backup::RestorePlan plan;
  ConnectionFlags connection;
};

void ShowRestored(const backup::Restored& restored, const RunReporter& reporter, bool as_json) {
  if (as_json) {
    Json json = {{"restored_files", restored.restored_files},
                 {"present_files", restored.present_files},
                 {"fetched_bytes", restored.fetched_bytes}};
    reporter.AddTo(json);
    std::cout << Dump(json);
    return;
  }
  std::cout << fmt::format("Restored {} with {}, in {}.\n",
                           CountOf(restored.restored_files, "file"),
                           FormatSize(restored.fetched_bytes), HumanDuration(reporter.elapsed()));
  if (restored.present_files > 0)
    std::cout << fmt::format("The target had exact copies of {} already.\n",
                             CountOf(restored.present_files, "file"));
  if (const uint64_t count = reporter.problem_count(); count > 0)
    std::cout << fmt::format("{} could not be restored in full, for the reasons above.\n",
                             CountOf(count, "path"));
}

absl::StatusOr<ExitCode> RunRestore(RestoreFlags& flags) {
  backup::RestorePlan& plan = flags.plan;
  for (const std::string& pattern : flags.includes) {
    if (pattern.starts_with("+ ") || pattern.starts_with("- "))
      return absl::InvalidArgumentError(
          "--include takes no + or - in front; write an exception as '!PATTERN'");
    RETURN_IF_ERROR(Annotate(plan.includes.Add(pattern), "--include"));
  }
  const StopWatchdog watchdog;
  ASSIGN_OR_RETURN(const Connection connection,
                   Connect(flags.source, flags.connection,
                           {.label = "evenfs restore", .detail = pb::RECIPE_DETAIL_FINGERPRINTS}));
  plan.source = connection.location;
  RunReporter reporter("The restore");
  const absl::StatusOr<backup::Restored> restored =
      Restore(*connection.client, plan, reporter.observer());
  reporter.Stop();
  if (absl::IsCancelled(restored.status()))
    return absl::CancelledError("interrupted; the same command goes on where this one stopped");
  RETURN_IF_ERROR(restored.status());
  ShowRestored(*restored, reporter, flags.connection.admin.json);
  return reporter.exit_code();
}

}  // namespace

void AddRestore(const Command& parent) {
  const Command command = parent.Verb(
      "restore", "Copy a file, a directory or a snapshot out of the volume",
      fmt::format(
          "TARGET becomes a copy of SOURCE, with owners, modes, times, links, holes and "
          "attributes.\n"
          "Nothing is deleted there. Run it again after an interruption, and it fetches only what "
          "is\n"
          "missing. With exit status 3, some files were not restored, and are "
          "named.\n{}\nExample:\n"
          "  evenfs restore /mnt/backup/.snapshots/monday/home /srv/home --include 'ann/*.odt'",
          kConnectionHelp));
  auto flags = std::make_shared<RestoreFlags>();
  command.Required("SOURCE", "", flags->source, "A file or a directory of the volume");
  command.Required("TARGET", "", flags->plan.target, "A path on this machine");
  command.Repeated("--include", "PATTERN", flags->includes, "Restore only what matches");
  command.Flag("--overwrite", flags->plan.overwrite, "Replace the files in TARGET that differ");
  flags->connection.AddTo(command);
  command.OnRun([flags] { return RunRestore(*flags); });
}

}  // namespace evenfs::tools
