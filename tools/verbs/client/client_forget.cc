#include <iostream>

#include "common/text/quantities.h"
#include "common/text/text.h"
#include "tools/flags/admin_flags.h"
#include "tools/report/clients.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

struct ForgetFlags {
  std::string name;
  AdminFlags admin;
};

absl::StatusOr<ExitCode> ForgetClient(const ForgetFlags& flags) {
  pb::ForgetClientRequest request;
  request.set_name(flags.name);
  ASSIGN_OR_RETURN(const auto forgotten, flags.admin.Ask(request, absl::Minutes(30)));
  const pb::ClientStatus& client = forgotten.client();
  std::string text =
      fmt::format("Forgot {} ({}:{})", ClientName(client), client.mount().place().host(),
                  client.mount().place().mount_point());
  if (client.held_files() > 0) {
    text += fmt::format(", and deleted {} of {} that were kept for it",
                        CountOf(client.held_files(), "file"), FormatSize(client.held_bytes()));
  }
  std::cout << (flags.admin.json ? Dump({{"forgotten", ClientJson(client)}})
                                 : PrintableLine(text + "."));
  return ExitCode::kDone;
}

}  // namespace

void AddClientForget(const Command& parent) {
  const Command command = parent.Verb(
      "forget", "Free what the server keeps for a mount that is lost, and stop listing it",
      fmt::format("{}It refuses a mount that is running, and takes up to 12 seconds to be sure.\n"
                  "If the mount returns after all, its journal is merged as usual.",
                  kVolumeLookupHelp));
  auto flags = std::make_shared<ForgetFlags>();
  command.Required("NAME", "", flags->name,
                   "As 'evenfs client list' shows it, or a host, or HOST:MOUNTPOINT");
  flags->admin.AddTo(command);
  command.OnRun([flags] { return ForgetClient(*flags); });
}

}  // namespace evenfs::tools
