#include <spdlog/spdlog.h>

#include "common/process/signals.h"
#include "node/storage_node.h"
#include "tools/flags/shared_flags.h"
#include "tools/http/site.h"
#include "tools/run/process.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

struct ServeNodeFlags {
  std::string data;
  std::string listen;
  std::string servers;
  NodeFlags node;
  std::optional<std::string> advertise;
  std::optional<std::string> disk_timeout;
  SecurityFlags security;
  HttpFlags http;
};

absl::StatusOr<ExitCode> ServeNode(const ServeNodeFlags& flags) {
  ASSIGN_OR_RETURN(const rpc::Address listen, rpc::Address::Parse(flags.listen));
  node::NodeOptions options{
      .directory = flags.data, .listen = listen, .advertised_host = flags.advertise.value_or("")};
  ASSIGN_OR_RETURN(options.servers, rpc::Address::ParseList(flags.servers));
  std::vector<rpc::Address> links = options.servers;
  links.push_back(listen);
  ASSIGN_OR_RETURN(options.credentials, flags.security.CredentialsFor(links));
  ASSIGN_OR_RETURN(options.settings, flags.node.Parse());
  if (flags.disk_timeout) {
    const absl::StatusOr<absl::Duration> timeout = ParseDiskTimeout(*flags.disk_timeout);
    RETURN_IF_ERROR(Annotate(timeout.status(), "--disk-timeout"));
    options.disk_timeout = *timeout;
  }
  RETURN_IF_ERROR(PrepareToServe());
  ASSIGN_OR_RETURN(auto port, HttpSite::Bind(flags.http));
  ASSIGN_OR_RETURN(const auto node, node::StorageNode::Start(options));
  const auto site = HttpSite::Serve(
      std::move(port), {.node = std::bind_front(&node::StorageNode::Report, node.get())});
  spdlog::info("the node is listening on {}", node->address().ToString());
  TellSystemdReady();
  AwaitStopSignal();
  return ExitCode::kDone;
}

}  // namespace

void AddServeNode(const Command& parent) {
  const Command command = parent.Verb(
      "node", "Run a storage node, which keeps the shards of one disk",
      "The first start joins the server's volume. A node is its directory, and may come back at\n"
      "any address. It stops cleanly on SIGTERM.\n\n"
      "Example:\n"
      "  evenfs serve node --data /srv/disk1 --listen :7401 --server backup1:7400 --token-file "
      "node.token");
  auto flags = std::make_shared<ServeNodeFlags>();
  command.Required("--data", "DIR", flags->data, "Holds the shards");
  command.Required("--listen", "ADDR", flags->listen, "HOST:PORT, :PORT or unix:PATH");
  command.Required("--server", "ADDR,...", flags->servers, "The metadata server");
  flags->node.AddTo(command);
  command.Optional("--advertise", "HOST", flags->advertise,
                   "The host that mounts dial (default: that of --listen, or this machine's name)");
  AddDiskTimeoutFlag(command, flags->disk_timeout);
  flags->security.AddTo(command);
  flags->http.AddTo(command);
  command.OnRun([flags] { return ServeNode(*flags); });
}

}  // namespace evenfs::tools
