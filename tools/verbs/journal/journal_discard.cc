#include <iostream>

#include "client/journal/journal.h"
#include "common/io/data_directory.h"
#include "common/text/quantities.h"
#include "tools/report/json.h"
#include "tools/verbs/journal/state_flags.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

struct DiscardFlags {
  StateFlags state;
  bool all = false;
};

// Removes the newest segment first, so that after an interruption the rest can still be replayed.
absl::Status RemoveSegments(const JournalContents& journal) {
  for (auto path = journal.segments.rbegin(); path != journal.segments.rend(); ++path)
    RETURN_IF_ERROR(LocalDisk().Remove(*path));
  return LocalDisk().SyncDirectory(client::JournalDirectory(journal.state_directory));
}

absl::StatusOr<ExitCode> DiscardJournal(const DiscardFlags& flags) {
  ASSIGN_OR_RETURN(JournalContents journal, flags.state.Read());
  const bool uncommitted = flags.all || (journal.set_aside.empty() && !journal.segments.empty());
  if (uncommitted && journal.mounted) {
    return Error(Code::kFailedPrecondition,
                 "a running mount is committing the journal in {}; to give that up, end the mount "
                 "with 'evenfs umount --force' first",
                 journal.state_directory.string());
  }
  if (uncommitted) {
    ASSIGN_OR_RETURN(const auto lock, DataDirectory::Claim(journal.state_directory, "mount"));
    ASSIGN_OR_RETURN(journal, flags.state.Read());
    RETURN_IF_ERROR(RemoveSegments(journal));
  }
  const client::SetAsideFiles files(LocalDisk(), client::JournalDirectory(journal.state_directory));
  uint64_t set_aside_bytes = 0;
  for (const client::SetAside& aside : journal.set_aside) {
    RETURN_IF_ERROR(files.Remove(aside.note.id()));
    set_aside_bytes += aside.bytes;
  }
  std::string text;
  if (!journal.set_aside.empty())
    text = fmt::format("Discarded {} that had been set aside.\n", FormatSize(set_aside_bytes));
  if (!journal.segments.empty()) {
    text += fmt::format(fmt::runtime(uncommitted ? "Discarded {} that had not been committed.\n"
                                                 : "Kept {} that a mount can still commit.\n"),
                        FormatSize(journal.bytes));
  }
  const Json json = {{"set_aside_bytes", set_aside_bytes},
                     {"uncommitted_bytes", uncommitted ? journal.bytes : 0},
                     {"kept_bytes", uncommitted ? 0 : journal.bytes}};
  if (text.empty()) text = "There is nothing to discard.\n";
  std::cout << (flags.state.json ? Dump(json) : text);
  return ExitCode::kDone;
}

}  // namespace

void AddJournalDiscard(const Command& parent) {
  const Command command = parent.Verb(
      "discard", "Give up, for good, the changes that 'journal list' shows",
      "It discards what has been set aside, and the mount may be running. If nothing has been, it\n"
      "discards the changes that wait to be committed, for which the mount must have ended.");
  auto flags = std::make_shared<DiscardFlags>();
  flags->state.AddTo(command);
  command.Flag("--all", flags->all, "Discard both kinds");
  command.OnRun([flags] { return DiscardJournal(*flags); });
}

}  // namespace evenfs::tools
