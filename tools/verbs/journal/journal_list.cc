#include <iostream>

#include "client/journal/inspection.h"
#include "common/text/dates.h"
#include "common/text/quantities.h"
#include "common/text/text.h"
#include "tools/report/json.h"
#include "tools/verbs/journal/state_flags.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

std::vector<std::string> SortedPaths(const client::FilePaths& files) {
  std::set<std::string> paths;
  for (const auto& [inode, path] : files) paths.insert(Printable(path));
  return {paths.begin(), paths.end()};
}

std::string Indented(const std::vector<std::string>& paths) {
  std::string text;
  for (const std::string& path : paths) text += "  " + path + "\n";
  return text;
}

absl::StatusOr<ExitCode> ListJournal(const StateFlags& flags) {
  ASSIGN_OR_RETURN(const JournalContents journal, flags.Read());
  ASSIGN_OR_RETURN(const client::FilePaths changed, client::ListChangedFiles(journal.segments));
  const std::vector<std::string> pending = SortedPaths(changed);
  std::string text = "Nothing is waiting to be committed.\n";
  if (!journal.segments.empty()) {
    text = fmt::format("{} of changes are waiting for {} to commit them:\n{}",
                       FormatSize(journal.bytes),
                       journal.mounted ? "the running mount" : "the next mount", Indented(pending));
  }
  Json listed = Json::array();
  for (const client::SetAside& aside : journal.set_aside) {
    const pb::SetAsideNote& note = aside.note;
    ASSIGN_OR_RETURN(const client::FilePaths files, FilesOf(journal, aside));
    const std::vector<std::string> paths = SortedPaths(files);
    listed.push_back({{"id", Printable(note.id())},
                      {"time", note.seconds()},
                      {"reason", Printable(note.reason())},
                      {"bytes", aside.bytes},
                      {"reported", note.reported()},
                      {"all_files_known", !note.incomplete()},
                      {"files", paths}});
    text += fmt::format(
        "\n{} of journal was set aside{}, because {}. The volume lacks changes to:\n{}{}",
        FormatSize(aside.bytes), note.seconds() == 0 ? "" : " at " + FormatDate(note.seconds()),
        Printable(note.reason()), Indented(paths),
        note.incomplete() ? "  and perhaps other files, whose names cannot be read\n" : "");
  }
  if (!journal.set_aside.empty()) {
    text +=
        "\nBack those files up again, or get them with 'evenfs journal extract'. Then run 'evenfs "
        "journal discard'.\n";
  }
  const Json json = {
      {"state_directory", Printable(journal.state_directory.string())},
      {"mounted", journal.mounted},
      {"uncommitted",
       {{"batches", journal.segments.size()}, {"bytes", journal.bytes}, {"files", pending}}},
      {"set_aside", listed}};
  std::cout << (flags.json ? Dump(json) : text);
  return ExitCode::kDone;
}

}  // namespace

void AddJournalList(const Command& parent) {
  const Command command =
      parent.Verb("list", "Show the changes in a state directory that the volume does not have",
                  "Those are the ones that wait to be committed, and the ones that were set aside "
                  "because they\n"
                  "never can be. It needs no server, and the mount may be running.");
  auto flags = std::make_shared<StateFlags>();
  flags->AddTo(command);
  command.OnRun([flags] { return ListJournal(*flags); });
}

}  // namespace evenfs::tools
