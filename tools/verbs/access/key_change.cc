#include <iostream>

#include "common/text/text.h"
#include "tools/flags/admin_flags.h"
#include "tools/report/json.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

struct KeyChangeFlags {
  std::string old_file;
  std::string new_file;
  AdminFlags admin;
};

absl::StatusOr<ExitCode> ChangeKey(const KeyChangeFlags& flags) {
  ASSIGN_OR_RETURN(const KeyFile old_file, KeyFile::Read(flags.old_file));
  ASSIGN_OR_RETURN(const KeyFile new_file, KeyFile::Read(flags.new_file));
  ASSIGN_OR_RETURN(const auto described,
                   flags.admin.Ask(pb::DescribeVolumeRequest(), absl::Minutes(1)));
  auto key = Unlock(described.volume(), described.key(), old_file);
  // Try the new key file too, so that the command can be repeated if the response was lost or the
  // metadata backup was not written.
  if (!key.ok()) {
    if (auto changed = Unlock(described.volume(), described.key(), new_file); changed.ok())
      key = changed;
  }
  RETURN_IF_ERROR(key.status());
  pb::SetWrappedKeyRequest request;
  *request.mutable_old_key() = described.key();
  *request.mutable_new_key() = new_file.Wrap(**key);
  // There is no timeout, because the server writes a whole checkpoint. Pings detect a dead server.
  ASSIGN_OR_RETURN(const auto changed, flags.admin.Ask(request, absl::InfiniteDuration()));
  if (!changed.backup_problem().empty()) {
    return Error(Code::kUnavailable,
                 "mounts now need {}, but 'evenfs recover' may still need {} ({}); keep both, mend "
                 "that, and repeat this command",
                 flags.new_file, flags.old_file, changed.backup_problem());
  }
  const std::string name = Printable(flags.new_file);
  std::cout << (flags.admin.json
                    ? Dump({{"volume", described.volume().id()}, {"key_file", name}})
                    : "The volume's key file is now " + name + ". Keep a copy elsewhere.\n");
  return ExitCode::kDone;
}

}  // namespace

void AddKeyChange(const Command& parent) {
  const Command command = parent.Verb(
      "change", "Give an encrypted volume another key file",
      fmt::format("No data is rewritten, and running mounts go on.\n{}", kVolumeLookupHelp));
  auto flags = std::make_shared<KeyChangeFlags>();
  command.Required("--key-file", "FILE", flags->old_file, "The volume's current key file");
  command.Required("--new-key-file", "FILE", flags->new_file,
                   "The new key file, from 'evenfs key create'");
  flags->admin.AddTo(command);
  command.OnRun([flags] { return ChangeKey(*flags); });
}

}  // namespace evenfs::tools
