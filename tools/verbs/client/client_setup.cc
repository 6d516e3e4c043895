#include <sys/stat.h>
#include <unistd.h>

#include <deque>
#include <iostream>

#include "backup/save/save_trees.h"
#include "client/session/server_link.h"
#include "common/base/clock.h"
#include "common/crypto/secret_file.h"
#include "common/rpc/call/failures.h"
#include "common/text/text.h"
#include "common/text/volume_path.h"
#include "proto/node.pb.h"
#include "tools/cli/config_file.h"
#include "tools/flags/client_config.h"
#include "tools/flags/security_flags.h"
#include "tools/report/json.h"
#include "tools/verbs/client/invitation.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

struct ClientSetupFlags {
  std::vector<std::string> sources;
  std::optional<std::string> server;
  KeyFlag key;
  bool renew = false;
  bool force = false;
  bool json = false;
};

// Returns the sources as absolute paths, after the checks that a backup would make.
absl::StatusOr<std::vector<std::string>> CheckSources(const std::vector<std::string>& words) {
  if (words.empty() || std::ranges::count(words, "") > 0)
    return absl::InvalidArgumentError("give the directories to back up, like /etc /home");
  std::vector<backup::Source> sources;
  std::vector<std::string> paths;
  for (const std::string& word : words) {
    ASSIGN_OR_RETURN(sources.emplace_back(), backup::Source::Find(word));
    std::error_code error;
    paths.push_back(std::filesystem::absolute(word, error));
    if (error) return SystemError(error.value(), word);
  }
  RETURN_IF_ERROR(CheckSourceNames(sources));
  return paths;
}

absl::StatusOr<pb::Invitation> ReadInvitation() {
  const bool is_typed = isatty(STDIN_FILENO) != 0;
  if (is_typed) std::cerr << "Paste the invitation that 'evenfs client add' has printed: ";
  std::string text;
  if (!is_typed) {
    ASSIGN_OR_RETURN(text, ReadTextFile(STDIN_FILENO, "standard input"));
  }
  // A paste that has been wrapped is read to its end, so that the shell gets none of it.
  for (std::string line; is_typed && std::getline(std::cin, line);) {
    if (StripSpaces(line).empty() && !StripSpaces(text).empty()) break;
    text += line + "\n";
    if (!StripSpaces(text).empty() && FindInvitation(text).ok()) break;
    if (!StripSpaces(text).empty()) std::cerr << "Paste the rest, or press Enter: ";
  }
  ASSIGN_OR_RETURN(const std::optional<pb::Invitation> invitation, FindInvitation(text));
  if (invitation) return *invitation;
  return absl::FailedPreconditionError(
      "that is no invitation; give the last line that 'evenfs client add NAME' prints on the "
      "server");
}

// Proves that a backup could run: that the token, the key and the nodes' ports all work from here.
absl::Status TryVolume(const pb::Invitation& invitation, const std::optional<KeyFile>& key) {
  ASSIGN_OR_RETURN(const auto servers, rpc::Address::ParseList(invitation.servers()));
  ASSIGN_OR_RETURN(Token token, Token::Parse(invitation.token()));
  const auto link = client::ServerLink::Connect(
      servers, std::make_shared<const rpc::Credentials>(std::move(token)), key,
      Deadline(absl::Seconds(5)));
  if (rpc::IsUnreachable(link.status()))
    return Error(link.status().code(), "{}; --server HOST:PORT gives another address",
                 Message(link.status()));
  RETURN_IF_ERROR(link.status());
  ASSIGN_OR_RETURN(const auto described,
                   (*link)->Call(pb::DescribeVolumeRequest(), Deadline(absl::Seconds(20))));
  absl::Status failure;
  rpc::CallGroup calls;
  pb::ReadRangesRequest nothing;
  nothing.set_volume(described.volume().id());
  std::deque<pb::ReadRangesResponse> responses;
  for (const pb::NodeAddress& node : described.cluster().nodes()) {
    if (!node.up()) continue;
    ASSIGN_OR_RETURN(auto call,
                     (*link)->nodes().PrepareCall(
                         NodeId{node.id()}, responses.emplace_back(), [] { return false; },
                         [&](const absl::Status& status) { failure.Update(status); }));
    call.deadline = Deadline(absl::Seconds(10));
    calls.Start(std::move(call), nothing);
  }
  calls.Wait();
  if (failure.ok()) return failure;
  return Error(failure.code(),
               "{}; each drive has a port of its own, which the firewall must let through",
               Message(failure));
}

absl::StatusOr<std::string> ConfigText(const pb::Invitation& invitation,
                                       const std::vector<std::string>& sources,
                                       const Path& token_file,
                                       const std::optional<Path>& key_file) {
  std::vector<std::pair<std::string, std::string>> settings = {{"server", invitation.servers()},
                                                               {"token-file", token_file}};
  if (key_file) settings.emplace_back("key-file", *key_file);
  settings.emplace_back("dest", invitation.directory());
  for (const std::string& source : sources) settings.emplace_back("source", source);
  settings.emplace_back("exclude-caches", "yes");
  std::string text =
      "# The nightly backup. Any flag of 'evenfs backup' may stand here, without its dashes.\n";
  for (const auto& [name, value] : settings) {
    ASSIGN_OR_RETURN(const std::string line, FormatSetting(name, value));
    text += line;
  }
  return text + "# exclude = *.tmp\n# lock-for = 7d\n";
}

std::string SetupJson(const Path& config, const pb::Invitation& invitation) {
  return Dump({{"config_file", Printable(config.string())},
               {"server", invitation.servers()},
               {"directory", Printable(invitation.directory())}});
}

absl::StatusOr<Path> AbsolutePath(const Path& path) {
  std::error_code error;
  Path absolute = std::filesystem::absolute(path, error);
  if (error) return SystemError(error.value(), path.string());
  return absolute;
}

// Replaces only the token. The configuration keeps its address, its key and all its edits.
absl::Status RenewSetup(const ClientSetupFlags& flags, const Path& config) {
  if (!flags.sources.empty() || flags.server || flags.key.path || flags.force)
    return Error(Code::kInvalidArgument, "--renew changes only the token; edit {} for the rest",
                 config.string());
  ASSIGN_OR_RETURN(const std::vector<Setting> settings, ReadSettings(config));
  std::map<std::string, std::string> values;
  for (const Setting& setting : settings) values[setting.name] = setting.value.value_or("");
  if (values["server"].empty() || values["token-file"].empty())
    return Error(Code::kFailedPrecondition,
                 "{} names no server or no token-file; use --force in place of --renew",
                 config.string());
  ASSIGN_OR_RETURN(pb::Invitation invitation, ReadInvitation());
  const std::string& destination = values["dest"];
  if (destination != "/" && !IsAtOrBelow(destination, invitation.directory()))
    return Error(Code::kFailedPrecondition,
                 "the invitation is for {}, but this machine backs up to {}",
                 invitation.directory(), destination);
  invitation.set_servers(values["server"]);
  const KeyFlag key_flag{values.contains("key-file") ? std::optional(values["key-file"])
                                                     : std::nullopt};
  ASSIGN_OR_RETURN(const std::optional<KeyFile> key, key_flag.Read());
  RETURN_IF_ERROR(TryVolume(invitation, key));
  RETURN_IF_ERROR(LocalDisk().WriteAtomically(values["token-file"], invitation.token() + "\n"));
  std::cout << (flags.json ? SetupJson(config, invitation) : "This machine has its new token.\n");
  return absl::OkStatus();
}

// An earlier key may be the only one for another volume, so it is kept.
absl::Status WriteKeyFile(const Path& path, const std::string& secret) {
  const absl::StatusOr<std::string> earlier = ReadSecretFile(path);
  if (earlier.ok() && *earlier != secret)
    RETURN_IF_ERROR(
        LocalDisk().Rename(path, fmt::format("{}.before-{}", path.string(), SecondsNow())));
  return LocalDisk().WriteAtomically(path, secret + "\n");
}

absl::Status MakeConfigDirectory(const Path& directory) {
  if (access(directory.c_str(), F_OK) == 0) return absl::OkStatus();
  RETURN_IF_ERROR(LocalDisk().MakeDirectoryDurably(directory));
  // The packaged servers keep their own files here, and do not run as root.
  return chmod(directory.c_str(), 0755) == 0 ? absl::OkStatus()
                                             : SystemError(errno, directory.string());
}

absl::Status MakeSetup(const ClientSetupFlags& flags, const Path& config) {
  ASSIGN_OR_RETURN(const std::vector<std::string> sources, CheckSources(flags.sources));
  const Path token_file = config.parent_path() / "backup.token";
  for (const Path& file : {config, token_file}) {
    if (flags.force || access(file.c_str(), F_OK) != 0) continue;
    return Error(
        Code::kAlreadyExists,
        "{} exists; use --renew for a new token, or add --force to replace the whole setup",
        file.string());
  }
  ASSIGN_OR_RETURN(pb::Invitation invitation, ReadInvitation());
  if (flags.server) invitation.set_servers(*flags.server);
  ASSIGN_OR_RETURN(std::optional<KeyFile> key, flags.key.Read());
  std::optional<Path> key_file;
  if (key) {
    ASSIGN_OR_RETURN(key_file, AbsolutePath(key->path()));
  } else if (!invitation.key_file().empty()) {
    key.emplace("the invitation's key", invitation.key_file());
    key_file = config.parent_path() / "backup.key";
  }
  ASSIGN_OR_RETURN(const std::string text, ConfigText(invitation, sources, token_file, key_file));
  RETURN_IF_ERROR(TryVolume(invitation, key));

  RETURN_IF_ERROR(MakeConfigDirectory(config.parent_path()));
  if (key_file && !flags.key.path) RETURN_IF_ERROR(WriteKeyFile(*key_file, invitation.key_file()));
  RETURN_IF_ERROR(LocalDisk().WriteAtomically(token_file, invitation.token() + "\n"));
  RETURN_IF_ERROR(LocalDisk().WriteAtomically(config, text));
  std::cout << (flags.json ? SetupJson(config, invitation)
                           : PrintableLine(fmt::format(
                                 "This machine will back up to {} on {}, as {} says.",
                                 invitation.directory(), invitation.servers(), config.string())) +
                                 "Every night:  systemctl enable --now evenfs-backup.timer\n"
                                 "Right now:    systemctl restart evenfs-backup\n");
  return absl::OkStatus();
}

absl::StatusOr<ExitCode> RunClientSetup(const ClientSetupFlags& flags) {
  ASSIGN_OR_RETURN(const Path config, AbsolutePath(ClientConfigFile()));
  RETURN_IF_ERROR(flags.renew ? RenewSetup(flags, config) : MakeSetup(flags, config));
  return ExitCode::kDone;
}

}  // namespace

void AddClientSetup(const Command& parent) {
  const Command command = parent.Verb(
      "setup", "Prepare this machine's nightly backup, from an invitation",
      "It reads the invitation of 'evenfs client add' from standard input, checks that the volume\n"
      "can be reached, and writes backup.conf, the token and the key in /etc/evenfs. While no "
      "volume\n"
      "is mounted here, commands such as 'evenfs status' and 'evenfs restore' then use those.\n\n"
      "Examples:\n  evenfs client setup /etc /home\n"
      "  ssh root@box evenfs client add web | evenfs client setup /etc /home");
  auto flags = std::make_shared<ClientSetupFlags>();
  command.Rest("SOURCE", flags->sources, "The files and directories to back up");
  command.Optional("--server", "ADDR,...", flags->server,
                   "Use this address, and not the invitation's");
  flags->key.AddTo(command, "The volume's key, if the invitation does not have it");
  command.Flag("--renew", flags->renew, "Only take the new token, and keep the rest of the setup");
  command.Flag("--force", flags->force, "Replace an earlier setup");
  command.Flag("--json", flags->json, "Answer in JSON");
  command.OnRun([flags] { return RunClientSetup(*flags); });
}

}  // namespace evenfs::tools
