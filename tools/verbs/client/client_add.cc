#include <spdlog/spdlog.h>

#include <iostream>

#include "absl/strings/str_join.h"
#include "common/text/quantities.h"
#include "common/text/text.h"
#include "server/snapshots/client_directory.h"
#include "tools/flags/snapshot_flags.h"
#include "tools/report/policies.h"
#include "tools/report/snapshots.h"
#include "tools/run/lent_key.h"
#include "tools/verbs/client/invitation.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

struct ClientAddFlags {
  std::string name;
  std::optional<std::string> expect;
  KeepFlags keep;
  bool renew = false;
  KeyFlag key;
  AdminFlags admin;
};

absl::StatusOr<pb::SetPolicyRequest> ParseClientPolicy(const ClientAddFlags& flags) {
  pb::SetPolicyRequest policy;
  ASSIGN_OR_RETURN(const auto keep, flags.keep.ParseGiven());
  if (flags.renew && (keep || flags.expect))
    return absl::InvalidArgumentError(
        "--renew keeps the policy; change it with 'evenfs policy set'");
  if (Normalize(flags.expect.value_or("")) != "none") {
    ASSIGN_OR_RETURN(const int64_t seconds,
                     ParseSecondsFlag("--expect", flags.expect.value_or("26h")));
    policy.set_expect_seconds(seconds);
  }
  if (keep) {
    *policy.mutable_keep() = *keep;
  } else {
    policy.mutable_keep()->set_daily(14);
    policy.mutable_keep()->set_weekly(8);
    policy.mutable_keep()->set_monthly(12);
  }
  return policy;
}

// Returns the content of the volume's key file, or nothing if it has none or cannot pass it on.
absl::StatusOr<std::string> FindKeyToPassOn(const ClientAddFlags& flags, const Servers& servers,
                                            const pb::DescribeVolumeResponse& described) {
  ASSIGN_OR_RETURN(std::optional<KeyFile> key, flags.key.Read());
  if (!key && described.volume().encrypted()) {
    if (servers.mount_point.empty()) return "";
    const absl::StatusOr<pb::MountReport> lent = BorrowSecrets(servers.mount_point);
    LogIfError(lent.status(), "the mount does not lend its key");
    if (!lent.ok() || lent->key_file().empty()) return "";
    key.emplace("the file that the volume was mounted with", lent->key_file());
  }
  RETURN_IF_ERROR(Unlock(described.volume(), described.key(), key).status());
  return key ? key->ShortSecret() : "";
}

// The addresses that have worked here are the best guess, unless they work only on this machine.
std::string AddressesForClient(const Servers& servers, const std::string& advertised) {
  std::vector<std::string> addresses;
  for (const rpc::Address& address : servers.addresses) {
    const std::string& host = address.host();
    if (address.is_unix() || address.is_wildcard() || host == "localhost" || host == "[::1]" ||
        host.starts_with("127.")) {
      return advertised;
    }
    addresses.push_back(address.ToString());
  }
  return absl::StrJoin(addresses, ",");
}

std::string InstructionsText(const ClientAddFlags& flags, const pb::AddClientResponse& added,
                             const pb::Invitation& invitation, bool lacks_key) {
  std::string text =
      flags.renew
          ? fmt::format("{0} has a new token for /{0}, and any earlier one is revoked.\n",
                        flags.name)
          : fmt::format("{0} may now back up to /{0}, and can see nothing else.\n", flags.name);
  if (const pb::Policy& policy = added.policy(); added.has_policy()) {
    text += fmt::format("Its policy keeps: {}.", RetentionText(policy.keep()));
    if (policy.expect_seconds() > 0)
      text += fmt::format(" A backup is overdue after {}.",
                          HumanDuration(absl::Seconds(policy.expect_seconds())));
    text += "\n";
  }
  const std::string setup = fmt::format("evenfs client setup /etc /home{}",
                                        lacks_key ? " --key-file COPY_OF_THE_KEY_FILE" : "");
  text +=
      flags.renew
          ? fmt::format(
                "\nOn that machine, run the first as root if it is set up already, and otherwise "
                "the second:\n\n"
                "  evenfs client setup --renew\n  {}\n\n",
                setup)
          : fmt::format(
                "\nOn that machine, run these as root, with the directories to back up:\n\n  {}\n"
                "  systemctl enable --now evenfs-backup.timer\n\n",
                setup);
  return text + fmt::format(
                    "'client setup' asks for this invitation. Keep it secret, for it holds the "
                    "token{}.\n\n{}\n",
                    invitation.key_file().empty() ? "" : " and the key",
                    FormatInvitation(invitation));
}

absl::StatusOr<ExitCode> RunClientAdd(const ClientAddFlags& flags) {
  RETURN_IF_ERROR(server::CheckClientName(flags.name));
  pb::AddClientRequest request;
  ASSIGN_OR_RETURN(*request.mutable_policy(), ParseClientPolicy(flags));
  ASSIGN_OR_RETURN(const Servers servers, flags.admin.FindServers());
  ASSIGN_OR_RETURN(const auto described,
                   flags.admin.Ask(pb::DescribeVolumeRequest(), absl::Minutes(1)));
  pb::Invitation invitation;
  ASSIGN_OR_RETURN(*invitation.mutable_key_file(), FindKeyToPassOn(flags, servers, described));
  ASSIGN_OR_RETURN(const auto lent_key,
                   LentKey::Of(flags.renew ? flags.key : KeyFlag(), flags.admin));

  Token token{.secret = Key::Random()};
  request.set_name(flags.name);
  request.set_key(token.PublicKey());
  request.set_renew(flags.renew);
  ASSIGN_OR_RETURN(const auto added, flags.admin.Ask(request, absl::Minutes(5)));
  if (!added.backup_problem().empty())
    spdlog::warn("for now the client is only on the metadata disk: {}", added.backup_problem());
  token.pin = added.pin();
  invitation.set_servers(AddressesForClient(servers, added.address()));
  invitation.set_token(token.ToString());
  invitation.set_directory("/" + flags.name);
  const bool lacks_key = described.volume().encrypted() && invitation.key_file().empty();
  pb::PolicyStatus policy;
  *policy.mutable_policy() = added.policy();
  std::cout << (flags.admin.json
                    ? Dump({{"name", flags.name},
                            {"directory", invitation.directory()},
                            {"server", invitation.servers()},
                            {"token", invitation.token()},
                            {"invitation", FormatInvitation(invitation)},
                            {"needs_key_file", lacks_key},
                            {"policy", added.has_policy() ? PolicyJson(policy) : Json()}})
                    : InstructionsText(flags, added, invitation, lacks_key))
            << std::flush;
  if (added.marked_confined()) RepackForConfined(flags.admin);
  return ExitCode::kDone;
}

}  // namespace

void AddClientAdd(const Command& parent) {
  const Command command = parent.Verb(
      "add", "Let a machine back up to the volume, and print what to run on it",
      fmt::format("It makes the directory /NAME, a token that is confined to it, and a policy. "
                  "Unless you give\n--keep rules, that keeps 14 daily, 8 weekly and 12 monthly "
                  "snapshots.\n{}\nExample:\n  evenfs client add web",
                  kVolumeLookupHelp));
  auto flags = std::make_shared<ClientAddFlags>();
  command.Required("NAME", "", flags->name, "The machine's name");
  flags->admin.AddTo(command);
  command.Optional("--expect", "TIME", flags->expect,
                   "A backup is overdue this long after the last (default 26h), or none");
  flags->keep.AddTo(command);
  command.Flag("--renew", flags->renew,
               "Replace the token of a client that exists, and keep its backups");
  flags->key.AddTo(command, "The key to put in the invitation (default: the mount's)");
  command.OnRun([flags] { return RunClientAdd(*flags); });
}

}  // namespace evenfs::tools
