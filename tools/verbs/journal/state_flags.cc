#include "tools/verbs/journal/state_flags.h"

#include "client/journal/inspection.h"
#include "client/journal/journal.h"
#include "common/io/data_directory.h"

namespace evenfs::tools {
namespace {

bool HasJournal(const Path& directory) {
  std::error_code unreadable;
  return is_directory(client::JournalDirectory(directory), unreadable) &&
         exists(directory / "FORMAT", unreadable);
}

}  // namespace

void StateFlags::AddTo(const Command& command) {
  command.Required(
      "--state", "DIR", state,
      "A mount's state directory, as 'evenfs client list' shows it, or the --data of 'up'");
  command.Flag("--json", json, "Print JSON");
  security.AddTo(command);
}

absl::StatusOr<JournalContents> StateFlags::Read() const {
  JournalContents journal{.state_directory = state};
  if (!HasJournal(state) && HasJournal(Path(state) / "mount")) journal.state_directory /= "mount";
  const absl::StatusOr<bool> claimed = DataDirectory::IsClaimed(journal.state_directory);
  if (!absl::IsNotFound(claimed.status())) RETURN_IF_ERROR(claimed.status());
  if (!HasJournal(journal.state_directory)) {
    return Error(Code::kNotFound,
                 "{} is not the state directory of a mount; 'evenfs client list' shows those",
                 state);
  }
  journal.mounted = claimed.value_or(false);
  const Path directory = client::JournalDirectory(journal.state_directory);
  ASSIGN_OR_RETURN(const auto numbers, client::Journal::ListSegments(LocalDisk(), directory));
  for (const uint64_t number : numbers) {
    const Path path = client::Journal::SegmentPath(directory, number);
    std::error_code gone;  // A running mount may have committed and removed the segment.
    const uint64_t bytes = file_size(path, gone);
    if (gone) continue;
    journal.segments.push_back(path);
    journal.bytes += bytes;
  }
  ASSIGN_OR_RETURN(journal.set_aside, client::SetAsideFiles(LocalDisk(), directory).List());
  return journal;
}

absl::StatusOr<client::FilePaths> FilesOf(const JournalContents& journal,
                                          const client::SetAside& aside) {
  const client::SetAsideFiles files(LocalDisk(), client::JournalDirectory(journal.state_directory));
  absl::StatusOr<client::FilePaths> noted = files.ReadPaths(aside.note.id());
  LogIfError(noted.status(), "reading the names from the segments instead");
  if (noted.ok() && (!noted->empty() || (aside.note.files() == 0 && aside.note.seconds() != 0)))
    return noted;
  return client::ListChangedFiles(aside.segments);
}

}  // namespace evenfs::tools
