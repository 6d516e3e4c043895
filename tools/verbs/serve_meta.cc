#include <spdlog/spdlog.h>

#include "common/base/signals.h"
#include "common/base/status.h"
#include "server/meta_server.h"
#include "tools/cli/shared_flags.h"
#include "tools/run/process.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

struct MetaFlags {
  std::string data;
  std::string listen;
  server::VolumeFlags volume;
  server::UpkeepFlags upkeep;
  SecurityFlags security;
};

absl::StatusOr<ExitCode> ServeMeta(const MetaFlags& flags) {
  RETURN_IF_ERROR(server::ParseVolumeFlags(flags.volume).status());
  ASSIGN_OR_RETURN(const rpc::Address listen, flags.security.ParseAddress(flags.listen));
  ASSIGN_OR_RETURN(const auto upkeep, server::UpkeepOptions::Parse(flags.upkeep));
  PrepareToServe();
  ASSIGN_OR_RETURN(const auto server,
                   server::MetaServer::Start({flags.data, listen, flags.volume, upkeep}));
  spdlog::info("the metadata server of volume {} is listening on {}", server->volume().id(),
               server->address().ToString());
  AwaitStopSignal();
  return ExitCode::kDone;
}

}  // namespace

void AddServeMeta(const Command& parent) {
  const Command command = parent.Verb(
      "meta", "Run the metadata server, which keeps names and knows where data lies",
      "The first start makes the volume and stores its options. It stops cleanly on SIGTERM.\n\n"
      "Example:\n  evenfs serve meta --data /srv/meta --listen :7400 --code 4+2 --insecure");
  auto flags = std::make_shared<MetaFlags>();
  command.Required("--data", "DIR", flags->data, "Holds the metadata");
  command.Required("--listen", "ADDR", flags->listen, "HOST:PORT, :PORT or unix:PATH");
  AddVolumeFlags(command, flags->volume);
  AddUpkeepFlags(command, flags->upkeep);
  flags->security.AddTo(command);
  command.OnRun([flags] { return ServeMeta(*flags); });
}

}  // namespace evenfs::tools
