#include <iostream>

#include "common/base/ids.h"
#include "common/text/text.h"
#include "tools/flags/subject.h"
#include "tools/report/json.h"
#include "tools/run/lent_key.h"
#include "tools/verbs/snapshot/snapshotting.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

struct SnapshotRestoreFlags {
  std::string source;
  std::string path;
  KeyFlag key;
  AdminFlags admin;
};

// The source may also be a path as `versions` and `find` print it.
std::string WithinSnapshots(const std::string& source) {
  const std::string marker = fmt::format("/{}/", kSnapshotDirectoryName);
  std::string path = source.starts_with(marker.substr(1)) ? "/" + source : source;
  if (!path.starts_with('/') || path.find(marker) == std::string::npos) return source;
  if (path.find(marker + std::string(kByDateName) + "/") != std::string::npos) {
    std::error_code error;
    const Path resolved = std::filesystem::canonical(source, error);
    if (!error && resolved.string().find(marker) != std::string::npos) path = resolved;
  }
  return path.substr(path.find(marker) + marker.size());
}

absl::StatusOr<ExitCode> RunSnapshotRestore(SnapshotRestoreFlags& flags) {
  Path target = Path(flags.path).lexically_normal();
  if (!target.has_filename()) target = target.parent_path();
  pb::RestoreSnapshotRequest request;
  request.set_request_id(RandomNumber());
  // A target that ends with a slash can only be a directory, and so must the source be.
  request.set_source(WithinSnapshots(flags.source) + (flags.path.ends_with('/') ? "/" : ""));
  request.set_name(target.filename());
  ASSIGN_OR_RETURN(*request.mutable_parent(),
                   FindSubject(target.has_parent_path() ? target.parent_path() : ".", flags.admin));
  ASSIGN_OR_RETURN(const auto lent_key, LentKey::Of(flags.key, flags.admin));
  ASSIGN_OR_RETURN(const auto made, flags.admin.Ask(request, absl::InfiniteDuration()));
  if (made.marked_confined()) RepackForConfined(flags.admin);
  WarnOfBackup(made.backup_problem());
  std::cout << (flags.admin.json
                    ? Dump({{"inodes", made.inodes()}, {"logical_bytes", made.logical_bytes()}})
                    : Printable(fmt::format("Restored {} as {}.", flags.source, target.string())) +
                          "\n");
  return ExitCode::kDone;
}

}  // namespace

void AddSnapshotRestore(const Command& parent) {
  const Command command = parent.Verb(
      "restore", "Make a writable directory or file from a snapshot, which moves no data",
      fmt::format("{}\nExample:\n  evenfs snapshot restore monday/alice /mnt/backup/alice-again",
                  kSubjectHelp));
  auto flags = std::make_shared<SnapshotRestoreFlags>();
  command.Required("NAME", "", flags->source,
                   "A snapshot, or NAME/PATH for a directory or a file in it");
  command.Required("PATH", "", flags->path, "What to make, which must not exist");
  flags->key.AddTo(command, kLentKeyHelp);
  flags->admin.AddWithoutPath(command);
  command.OnRun([flags] { return RunSnapshotRestore(*flags); });
}

}  // namespace evenfs::tools
