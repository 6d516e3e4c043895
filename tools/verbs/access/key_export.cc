#include <iostream>

#include "common/crypto/secret_file.h"
#include "common/io/envelope.h"
#include "server/auth/keyring.h"
#include "tools/flags/admin_flags.h"
#include "tools/report/json.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

struct KeyExportFlags {
  std::string file;
  std::string key_file;
  AdminFlags admin;
};

absl::StatusOr<ExitCode> ExportKey(const KeyExportFlags& flags) {
  ASSIGN_OR_RETURN(const KeyFile key_file, KeyFile::Read(flags.key_file));
  ASSIGN_OR_RETURN(const auto described,
                   flags.admin.Ask(pb::DescribeVolumeRequest(), absl::Minutes(1)));
  ASSIGN_OR_RETURN(const std::optional<Key> key,
                   Unlock(described.volume(), described.key(), key_file));
  CHECK(key.has_value());
  pb::ExportedKey exported = server::MakeKeyring(described.key(), *key);
  exported.mutable_keyring()->set_key_volume(
      described.key_volume().empty() ? described.volume().id() : described.key_volume());
  RETURN_IF_ERROR(WriteNewSecretFile(flags.file, Enclose(kExportedKeyFormat, exported)));
  std::cout << (flags.admin.json
                    ? Dump({{"volume", described.volume().id()}, {"file", Printable(flags.file)}})
                    : PrintableLine("Wrote " + flags.file +
                                    ". Give it as --import-key when you make the other volume."));
  return ExitCode::kDone;
}

}  // namespace

void AddKeyExport(const Command& parent) {
  const Command command = parent.Verb(
      "export", "Write the file from which a copy gets this volume's key",
      fmt::format("A volume that is made with --import-key FILE takes this one's encrypted data as "
                  "it is. FILE\n"
                  "reveals no file's content, so the key file need never be at the other site.\n{}",
                  kVolumeLookupHelp));
  auto flags = std::make_shared<KeyExportFlags>();
  command.Required("FILE", "", flags->file, "Must not exist");
  command.Required("--key-file", "FILE", flags->key_file, "The volume's key file");
  flags->admin.AddTo(command);
  command.OnRun([flags] { return ExportKey(*flags); });
}

}  // namespace evenfs::tools
