#include <spdlog/spdlog.h>

#include <iostream>

#include "common/text/text.h"
#include "tools/flags/admin_flags.h"
#include "tools/report/tokens.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

absl::StatusOr<ExitCode> RevokeToken(const std::string& which, const AdminFlags& flags) {
  pb::RevokeTokenRequest request;
  request.set_token(Printable(which));
  if (Normalize(which).starts_with(Token::kPrefix)) {
    ASSIGN_OR_RETURN(const Token token, Token::Parse(which));
    request.set_token(TokenId(token.PublicKey()));
  }
  ASSIGN_OR_RETURN(const auto revoked, flags.Ask(request, absl::Minutes(5)));
  if (!revoked.backup_problem().empty())
    spdlog::warn("'evenfs recover' would bring this token back for now: {}",
                 revoked.backup_problem());
  const std::string id = TokenId(revoked.token().record().access().key());
  std::cout << (flags.json ? Dump(TokenJson(revoked.token())) : "Revoked token " + id + ".\n");
  return ExitCode::kDone;
}

}  // namespace

void AddTokenRevoke(const Command& parent) {
  const Command command = parent.Verb(
      "revoke", "End a token, and cut off whatever is using it",
      fmt::format("A mount keeps what it has not committed in its journal, for a new token.\n{}",
                  kVolumeLookupHelp));
  auto flags = std::make_shared<AdminFlags>();
  auto which = std::make_shared<std::string>();
  command.Required("TOKEN", "", *which,
                   "Its id or name, as 'evenfs token list' shows, or the token itself");
  flags->AddTo(command);
  command.OnRun([flags, which] { return RevokeToken(*which, *flags); });
}

}  // namespace evenfs::tools
