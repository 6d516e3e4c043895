#include <iostream>

#include "tools/flags/admin_flags.h"
#include "tools/report/clients.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {

void AddClientList(const Command& parent) {
  const Command command =
      parent.Verb("list", "Show every mount that the server remembers",
                  fmt::format("{}HOLDS is the size of the deleted files that are kept for a mount.",
                              kVolumeLookupHelp));
  auto flags = std::make_shared<AdminFlags>();
  flags->AddTo(command);
  command.OnRun([flags]() -> absl::StatusOr<ExitCode> {
    ASSIGN_OR_RETURN(const auto list, flags->Ask(pb::ListClientsRequest(), absl::Minutes(1)));
    Json clients = Json::array();
    for (const pb::ClientStatus& client : list.clients()) clients.push_back(ClientJson(client));
    std::cout << (flags->json ? Dump({{"clients", clients}}) : ClientsText(list));
    return ExitCode::kDone;
  });
}

}  // namespace evenfs::tools
