#include <climits>
#include <iostream>

#include "backup/save/destination.h"
#include "backup/save/save_output.h"
#include "common/crypto/secret_file.h"
#include "common/process/signals.h"
#include "common/text/quantities.h"
#include "common/text/text.h"
#include "server/snapshots/lifecycle.h"
#include "tools/flags/snapshot_flags.h"
#include "tools/report/snapshots.h"
#include "tools/verbs/backup/connection.h"
#include "tools/verbs/backup/run_reporter.h"
#include "tools/verbs/backup/stop_watchdog.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

struct BackupFlags {
  std::vector<std::string> words;
  std::optional<std::string> destination;
  std::optional<std::string> command;
  std::optional<std::string> snapshot;
  bool no_snapshot = false;
  LockFlags lock;
  std::vector<std::string> excludes;
  std::vector<std::string> exclude_files;
  backup::Selection selection;
  backup::ComparisonOptions options;
  bool dry_run = false;
  ConnectionFlags connection;
};

// Takes DEST out of the words, which are then the sources or the program.
absl::StatusOr<std::string> TakeDestination(BackupFlags& flags) {
  std::vector<std::string>& words = flags.words;
  if (words.size() < (flags.destination ? 1 : 2)) {
    return absl::InvalidArgumentError(
        flags.command ? "give DEST --command NAME -- PROGRAM; see 'evenfs backup --help'"
                      : "give at least one SOURCE, and then DEST; see 'evenfs backup --help'");
  }
  if (words[0].empty() || (!flags.command && std::ranges::count(words, "") > 0))
    return absl::InvalidArgumentError("a path is empty");
  if (flags.destination) return *flags.destination;
  const auto word = flags.command ? words.begin() : words.end() - 1;
  std::string destination = *word;
  words.erase(word);
  return destination;
}

absl::StatusOr<std::optional<pb::CreateSnapshotRequest>> ParseSnapshot(const BackupFlags& flags) {
  if (flags.no_snapshot && (flags.snapshot || flags.lock.duration))
    return absl::InvalidArgumentError("--no-snapshot goes with neither --snapshot nor --lock-for");
  if (flags.no_snapshot) return std::nullopt;
  pb::CreateSnapshotRequest request;
  request.set_name(flags.snapshot.value_or(backup::MakeSnapshotName()));
  RETURN_IF_ERROR(Annotate(server::CheckSnapshotName(request.name()), "--snapshot"));
  ASSIGN_OR_RETURN(*request.mutable_lock(), flags.lock.Parse());
  return request;
}

absl::Status CheckCommandFlags(const BackupFlags& flags, const std::string& name) {
  if (name.size() > NAME_MAX || name == "." || name == ".." || name == kSnapshotDirectoryName ||
      name.find('/') != std::string::npos)
    return absl::InvalidArgumentError("--command takes the name of a file in DEST, like dump.sql");
  if (flags.dry_run || !flags.excludes.empty() || !flags.exclude_files.empty())
    return absl::InvalidArgumentError("--command goes with neither --dry-run nor excludes");
  return absl::OkStatus();
}

absl::StatusOr<backup::SavePlan> ParsePlan(const BackupFlags& flags) {
  backup::SavePlan plan{.selection = flags.selection, .options = flags.options};
  for (const std::string& file : flags.exclude_files) {
    ASSIGN_OR_RETURN(const std::string text, ReadTextFile(file == "-" ? "/dev/stdin" : file));
    RETURN_IF_ERROR(Annotate(plan.selection.excludes.AddLines(text), file));
  }
  for (const std::string& pattern : flags.excludes)
    RETURN_IF_ERROR(Annotate(plan.selection.excludes.Add(pattern), "--exclude"));
  for (const std::string& word : flags.words) {
    ASSIGN_OR_RETURN(plan.sources.emplace_back(), backup::Source::Find(word));
  }
  RETURN_IF_ERROR(CheckSourceNames(plan.sources));
  return plan;
}

// Finds out now what would otherwise fail only after all the work.
absl::Status CheckNameIsFree(client::Client& client, const std::string& name) {
  ASSIGN_OR_RETURN(const auto list,
                   client.server().CallWithRetry(pb::ListSnapshotsRequest(),
                                                 client.MakeDeadline(IsStopPending)));
  if (std::ranges::count(list.snapshots(), name, &pb::Snapshot::name) == 0) return absl::OkStatus();
  return Error(Code::kAlreadyExists, "a snapshot is called '{}' already; choose another name",
               name);
}

absl::StatusOr<backup::Saved> Preview(client::Client& client, const backup::SavePlan& plan,
                                      backup::Observer& observer, Json* changes) {
  const auto list = [&](backup::DryRun::Action action, const std::string& path) {
    const char* word = std::array{"add", "change", "delete"}.at(Raw(action));
    if (changes != nullptr) {
      changes->push_back({{"action", word}, {"path", Printable(path)}});
    } else {
      std::cout << fmt::format("{:<7}{}", word, PrintableLine(path));
    }
    return absl::OkStatus();
  };
  return PreviewTrees(client, plan, list, observer);
}

absl::Status Explain(const absl::Status& failure) {
  if (absl::IsUnimplemented(failure))
    return absl::UnimplementedError(
        "the server is too old for 'evenfs backup'; upgrade it, or copy into a mount");
  if (absl::IsCancelled(failure))
    return absl::CancelledError("interrupted; the same command goes on where this one stopped");
  if (!IsErrnoError(failure)) return failure;
  if (ToErrno(failure) == ENOSPC)
    return absl::ResourceExhaustedError(
        "the volume is full; prune snapshots or add a node, and repeat the backup");
  if (ToErrno(failure) == EDQUOT)
    return absl::ResourceExhaustedError(
        "the directory's quota is used up; 'evenfs quota list' shows it");
  return Error(Code::kAborted,
               "something else has changed the destination meanwhile ({}); repeat the backup",
               Message(failure));
}

void ShowSummary(const BackupFlags& flags, const backup::Saved& saved, uint64_t added_bytes,
                 const RunReporter& reporter, Json json) {
  const backup::Counts& counts = saved.counts;
  if (flags.connection.admin.json) {
    json.update({{"dry_run", flags.dry_run},
                 {"new_files", counts.new_files},
                 {"changed_files", counts.changed_files},
                 {"unchanged_files", counts.unchanged_files},
                 {"deleted_files", counts.deleted_files},
                 {"read_bytes", counts.read_bytes},
                 {"added_bytes", added_bytes},
                 {"snapshot", saved.snapshot ? SnapshotJson(*saved.snapshot) : Json()}});
    reporter.AddTo(json);
    std::cout << Dump(json);
    return;
  }
  std::cout << fmt::format("Files: {} new, {} changed, {} unchanged, {} deleted.\n",
                           counts.new_files, counts.changed_files, counts.unchanged_files,
                           counts.deleted_files);
  std::cout << (flags.dry_run ? fmt::format("It would read {}. Nothing was changed.\n",
                                            FormatSize(counts.read_bytes))
                              : fmt::format("Read {} and added {} before parity, in {}.\n",
                                            FormatSize(counts.read_bytes), FormatSize(added_bytes),
                                            HumanDuration(reporter.elapsed())));
  if (saved.snapshot) std::cout << PrintableLine("Snapshot: " + saved.snapshot->name());
  if (const uint64_t count = reporter.problem_count(); count > 0)
    std::cout << fmt::format("{} could not be backed up in full.\n", CountOf(count, "path"));
}

absl::StatusOr<ExitCode> RunBackup(BackupFlags& flags) {
  ASSIGN_OR_RETURN(const std::string destination, TakeDestination(flags));
  ASSIGN_OR_RETURN(const auto snapshot, ParseSnapshot(flags));
  if (flags.command) RETURN_IF_ERROR(CheckCommandFlags(flags, *flags.command));
  ASSIGN_OR_RETURN(backup::SavePlan plan, flags.command ? backup::SavePlan() : ParsePlan(flags));

  const StopWatchdog watchdog;
  ASSIGN_OR_RETURN(const Connection connection,
                   Connect(destination, flags.connection,
                           {"evenfs backup", !flags.dry_run, pb::RECIPE_DETAIL_NONE}));
  client::Client& client = *connection.client;
  if (flags.snapshot) RETURN_IF_ERROR(CheckNameIsFree(client, *flags.snapshot));
  plan.destination = connection.location;
  plan.snapshot = snapshot;
  plan.selection.volume = client.volume().id();
  plan.selection.is_own_mount = [&](dev_t device) { return IsMountOf(client, device); };

  RunReporter reporter("The backup");
  backup::Observer& observer = reporter.observer();
  Json json = Json::object();
  absl::StatusOr<backup::Saved> saved;
  if (flags.command) {
    saved = backup::SaveOutput(client, {flags.words, connection.location, *flags.command, snapshot},
                               observer);
  } else if (flags.dry_run) {
    reporter.Stop();
    saved = Preview(client, plan, observer,
                    flags.connection.admin.json ? &(json["changes"] = Json::array()) : nullptr);
  } else {
    saved = SaveTrees(client, plan, observer);
  }
  reporter.Stop();
  RETURN_IF_ERROR(Explain(saved.status()));
  if (const auto& taken = saved->snapshot; taken && taken->incomplete()) {
    observer.problem(destination,
                     "its snapshot is incomplete, because a backup of other sources there is "
                     "running or was interrupted; repeat that one, or delete its copy");
  }
  ShowSummary(flags, *saved, client.server().stored_bytes(), reporter, std::move(json));
  return reporter.exit_code();
}

}  // namespace

void AddBackup(const Command& parent) {
  const Command command =
      parent.Verb("backup", "Bring a directory of the volume up to date, and take a snapshot of it",
                  fmt::format("Each SOURCE goes into DEST under its own name, and what it no "
                              "longer has is deleted there.\n"
                              "Exit status 0 means that all of it is durable. With 3, some files "
                              "could not be read: they\n"
                              "are named, and keep their earlier copies.\n{}\nExamples:\n"
                              "  evenfs backup /etc /home /mnt/backup/web --exclude '*.tmp'\n"
                              "  evenfs backup /mnt/backup/db --command shop.sql -- pg_dump shop",
                              kConnectionHelp));
  auto flags = std::make_shared<BackupFlags>();
  command.Rest("SOURCE", flags->words, "Files or directories of this machine");
  command.Optional("DEST", "", flags->destination,
                   "A directory of the volume, which is made if it is missing");
  command.Optional("--command", "NAME", flags->command,
                   "Store the output of the program after -- as DEST/NAME");
  command.Optional("--snapshot", "NAME", flags->snapshot,
                   "(default: the time, the host and random digits)");
  command.Flag("--no-snapshot", flags->no_snapshot, "Take no snapshot");
  flags->lock.AddDuration(command);
  command.Repeated("--exclude", "PATTERN", flags->excludes,
                   "Leave out what matches, like '*.o' or /home/*/.cache");
  command.Repeated("--exclude-from", "FILE", flags->exclude_files,
                   "Holds such patterns, one a line");
  command.Flag("--exclude-caches", flags->selection.exclude_caches,
               "Leave out what is beside a CACHEDIR.TAG");
  command.Flag("--delete-excluded", flags->options.delete_excluded,
               "Delete earlier copies of what is left out");
  command.Flag("-x,--one-file-system", flags->selection.one_file_system,
               "Do not enter other file systems");
  command.Flag("--rehash", flags->options.rehash, "Read the files that seem unchanged too");
  command.Flag("--force", flags->options.force,
               "Accept an empty source, and delete from a directory that no backup made");
  command.Flag("-n,--dry-run", flags->dry_run, "Only list what would change");
  flags->connection.AddTo(command);
  command.OnRun([flags] { return RunBackup(*flags); });
}

}  // namespace evenfs::tools
