#include <iostream>

#include "client/journal/inspection.h"
#include "common/text/text.h"
#include "tools/report/json.h"
#include "tools/verbs/journal/state_flags.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

struct ExtractFlags {
  StateFlags state;
  std::string target;
};

absl::StatusOr<ExitCode> ExtractJournal(const ExtractFlags& flags) {
  ASSIGN_OR_RETURN(const JournalContents journal, flags.state.Read());
  RETURN_IF_ERROR(LocalDisk().MakeDirectory(flags.target));
  std::vector<client::ExtractedFile> extracted;
  const auto extract = [&](const std::string& name, std::span<const Path> segments,
                           const client::FilePaths& files) -> absl::Status {
    const auto more = client::ExtractFiles(segments, files, Path(flags.target) / name);
    if (absl::IsAlreadyExists(more.status()))
      return Error(Code::kAlreadyExists, "{}; choose another --to directory",
                   Message(more.status()));
    RETURN_IF_ERROR(more.status());
    extracted.insert(extracted.end(), more->begin(), more->end());
    return absl::OkStatus();
  };
  for (const client::SetAside& aside : journal.set_aside) {
    ASSIGN_OR_RETURN(const client::FilePaths files, FilesOf(journal, aside));
    RETURN_IF_ERROR(extract(aside.note.id(), aside.segments, files));
  }
  if (!journal.mounted && !journal.segments.empty()) {
    ASSIGN_OR_RETURN(const client::FilePaths files, client::ListChangedFiles(journal.segments));
    RETURN_IF_ERROR(extract("uncommitted", journal.segments, files));
  }
  Json files = Json::array();
  std::string text = extracted.empty() ? "The journal holds no file's content.\n" : "";
  for (const client::ExtractedFile& file : extracted) {
    files.push_back({{"path", Printable(file.path.string())}, {"whole", file.whole}});
    text += Printable(file.path.string()) + (file.whole ? "\n" : " (not whole)\n");
  }
  std::cout << (flags.state.json ? Dump({{"files", files}}) : text);
  const bool all_whole = std::ranges::all_of(extracted, &client::ExtractedFile::whole);
  return all_whole ? ExitCode::kDone : ExitCode::kDegraded;
}

}  // namespace

void AddJournalExtract(const Command& parent) {
  const Command command = parent.Verb(
      "extract", "Copy the content of the files that 'journal list' shows into a directory",
      "It takes what has been set aside, and what waits to be committed unless the mount is "
      "running.\n"
      "A file of which the journal has only a part gets holes for the rest, and \".partial\" added "
      "to\n"
      "its name. Exits with 3 if there is such a file.");
  auto flags = std::make_shared<ExtractFlags>();
  flags->state.AddTo(command);
  command.Required("--to", "DIR", flags->target, "Where the files are written");
  command.OnRun([flags] { return ExtractJournal(*flags); });
}

}  // namespace evenfs::tools
