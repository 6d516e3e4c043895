#include <spdlog/spdlog.h>

#include "common/base/signals.h"
#include "common/base/units.h"
#include "node/storage_node.h"
#include "tools/cli/shared_flags.h"
#include "tools/run/process.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

struct NodeFlags {
  std::string data;
  std::string listen;
  std::string servers;
  std::optional<std::string> name;
  std::optional<std::string> capacity;
  std::optional<std::string> bandwidth;
  std::optional<std::string> domain;
  std::optional<std::string> advertise;
  SecurityFlags security;
};

// 0 if the flag was not given.
absl::StatusOr<uint64_t> ParseAmount(const std::string& flag,
                                     const std::optional<std::string>& text,
                                     absl::StatusOr<uint64_t> (*parse)(std::string_view)) {
  if (!text) return 0;
  absl::StatusOr<uint64_t> amount = parse(*text);
  RETURN_IF_ERROR(Annotate(amount.status(), flag));
  if (*amount > 0) return amount;
  return Error(Code::kInvalidArgument, "{} must be more than nothing; raise it, or leave it out",
               flag);
}

absl::StatusOr<ExitCode> ServeNode(const NodeFlags& flags) {
  ASSIGN_OR_RETURN(const rpc::Address listen, flags.security.ParseAddress(flags.listen));
  node::NodeOptions options{.directory = flags.data,
                            .listen = listen,
                            .advertised_host = flags.advertise.value_or(""),
                            .name = flags.name.value_or(""),
                            .domain = flags.domain.value_or("")};
  ASSIGN_OR_RETURN(options.servers, flags.security.ParseAddresses(flags.servers));
  ASSIGN_OR_RETURN(options.capacity_bytes, ParseAmount("--capacity", flags.capacity, ParseSize));
  ASSIGN_OR_RETURN(options.bandwidth_bytes_per_second,
                   ParseAmount("--bandwidth", flags.bandwidth, ParseRate));
  PrepareToServe();
  ASSIGN_OR_RETURN(const auto node, node::StorageNode::Start(options));
  spdlog::info("the node is listening on {}", node->address().ToString());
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
      "  evenfs serve node --data /srv/disk1 --listen :7401 --server backup1:7400 --insecure");
  auto flags = std::make_shared<NodeFlags>();
  command.Required("--data", "DIR", flags->data, "Holds the shards");
  command.Required("--listen", "ADDR", flags->listen, "HOST:PORT, :PORT or unix:PATH");
  command.Required("--server", "ADDR,...", flags->servers, "The metadata server");
  command.Optional("--name", "NAME", flags->name, "What to call the node (default node1, ...)");
  command.Optional("--capacity", "SIZE", flags->capacity,
                   "The most that it may store, like 500G (default: what the disk holds)");
  command.Optional("--bandwidth", "RATE", flags->bandwidth,
                   "How fast it can be read, like 100Mbit, for placement");
  command.Optional("--domain", "NAME", flags->domain,
                   "What it fails together with, such as a host or a rack");
  command.Optional("--advertise", "HOST", flags->advertise,
                   "The host that mounts dial (default: that of --listen, or this machine's name)");
  flags->security.AddTo(command);
  command.OnRun([flags] { return ServeNode(*flags); });
}

}  // namespace evenfs::tools
