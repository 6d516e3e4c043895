#include <iostream>

#include "tools/flags/admin_flags.h"
#include "tools/report/tokens.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {

void AddTokenList(const Command& parent) {
  const Command command =
      parent.Verb("list", "Show the tokens, without their secrets", std::string(kVolumeLookupHelp));
  auto flags = std::make_shared<AdminFlags>();
  flags->AddTo(command);
  command.OnRun([flags]() -> absl::StatusOr<ExitCode> {
    ASSIGN_OR_RETURN(const auto list, flags->Ask(pb::ListTokensRequest(), absl::Minutes(1)));
    Json tokens = Json::array();
    for (const pb::TokenStatus& token : list.tokens()) tokens.push_back(TokenJson(token));
    std::cout << (flags->json ? Dump({{"tokens", tokens}}) : TokensText(list));
    return ExitCode::kDone;
  });
}

}  // namespace evenfs::tools
