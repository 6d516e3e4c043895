#include <spdlog/spdlog.h>

#include <iostream>

#include "common/text/quantities.h"
#include "common/text/text.h"
#include "tools/flags/admin_flags.h"
#include "tools/report/tokens.h"
#include "tools/run/lent_key.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

struct TokenFlags {
  std::string role;
  std::optional<std::string> name;
  std::optional<std::string> directory;
  std::optional<std::string> expires;
  bool read_only = false;
  KeyFlag key;
  AdminFlags admin;
};

absl::StatusOr<pb::Role> ParseRole(const TokenFlags& flags) {
  const std::string role = Normalize(flags.role);
  if (role == "mount") return flags.read_only ? pb::ROLE_READER : pb::ROLE_MOUNT;
  if (role != "admin" && role != "node")
    return absl::InvalidArgumentError("--role is admin, node or mount");
  if (flags.read_only || flags.directory || flags.expires)
    return absl::InvalidArgumentError(
        "--read-only, --directory and --expires are for --role mount");
  return role == "admin" ? pb::ROLE_ADMIN : pb::ROLE_NODE;
}

absl::StatusOr<pb::CreateTokenRequest> DescribeTokenRequest(const TokenFlags& flags) {
  pb::CreateTokenRequest request;
  ASSIGN_OR_RETURN(const pb::Role role, ParseRole(flags));
  request.set_role(role);
  request.set_name(flags.name.value_or(""));
  if (!IsPrintable(request.name()))
    return absl::InvalidArgumentError("--name must be printable text");
  request.set_directory(flags.directory.value_or(""));
  const absl::StatusOr<absl::Duration> lifetime = ParseDuration(flags.expires.value_or("never"));
  RETURN_IF_ERROR(Annotate(lifetime.status(), "--expires"));
  if (*lifetime < absl::Seconds(1))
    return absl::InvalidArgumentError("--expires must be a second or more, like 90d");
  if (*lifetime != absl::InfiniteDuration())
    request.set_lifetime_seconds(absl::ToInt64Seconds(*lifetime));
  return request;
}

absl::StatusOr<ExitCode> CreateToken(const TokenFlags& flags) {
  ASSIGN_OR_RETURN(pb::CreateTokenRequest request, DescribeTokenRequest(flags));
  ASSIGN_OR_RETURN(const Servers servers, flags.admin.FindServers());
  Token token{servers.credentials == nullptr ? "" : servers.credentials->pin, Key::Random()};
  request.set_key(token.PublicKey());
  if (request.role() == pb::ROLE_ADMIN)
    request.set_recovery_key(std::string(token.recovery_key().bytes()));
  ASSIGN_OR_RETURN(const auto lent_key, LentKey::Of(flags.key, flags.admin));
  ASSIGN_OR_RETURN(const auto made, flags.admin.Ask(request, absl::Minutes(5)));
  if (token.pin.empty()) token.pin = made.pin();  // A private socket needs no credentials.
  if (!made.backup_problem().empty())
    spdlog::warn("'evenfs recover' will not take this token yet: {}", made.backup_problem());
  Json json = TokenJson(made.token());
  json["token"] = token.ToString();
  std::cout << (flags.admin.json ? Dump(json) : token.ToString() + "\n") << std::flush;
  if (made.marked_confined()) RepackForConfined(flags.admin);
  return ExitCode::kDone;
}

}  // namespace

void AddTokenCreate(const Command& parent) {
  const Command command = parent.Verb(
      "create", "Make a token, and print it",
      fmt::format(
          "It cannot be shown again. Any number of nodes or mounts may share one.\n{}\nExample:\n"
          "  evenfs token create --role mount --directory /laptop >laptop.token",
          kVolumeLookupHelp));
  auto flags = std::make_shared<TokenFlags>();
  command.Required("--role", "ROLE", flags->role, "admin, node or mount");
  command.Optional("--name", "NAME", flags->name,
                   "What to call it in 'token list' and 'token revoke'");
  command.Optional("--directory", "DIR", flags->directory,
                   "Confine the mount to this directory, by its path from the volume's root");
  command.Flag("--read-only", flags->read_only, "Let the mount change nothing");
  command.Optional("--expires", "TIME", flags->expires, "How long the token stays valid, like 90d");
  flags->key.AddTo(command, kLentKeyHelp);
  flags->admin.AddTo(command);
  command.OnRun([flags] { return CreateToken(*flags); });
}

}  // namespace evenfs::tools
