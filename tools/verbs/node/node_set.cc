#include "common/text/text.h"
#include "tools/run/ordering.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

struct SetFlags {
  std::string node;
  NodeFlags settings;
  AdminFlags admin;
};

bool IsNone(const std::optional<std::string>& text) { return text && Normalize(*text) == "none"; }

absl::StatusOr<ExitCode> Set(const SetFlags& flags) {
  const NodeFlags& given = flags.settings;
  if (!given.name && !given.domain && !given.capacity && !given.bandwidth && !given.pool) {
    return absl::InvalidArgumentError("give --name, --domain, --capacity, --bandwidth or --pool");
  }
  NodeFlags wanted = given;
  for (auto* text : {&wanted.domain, &wanted.capacity, &wanted.bandwidth}) {
    if (IsNone(*text)) text->reset();
  }
  ASSIGN_OR_RETURN(const pb::NodeDescription parsed, wanted.Parse());
  pb::SetNodeRequest request;
  request.set_node(flags.node);
  if (given.name) request.set_name(parsed.name());
  if (given.domain) request.set_domain(parsed.domain());
  if (given.pool) request.set_pool(parsed.pool());
  if (given.capacity) request.set_capacity_bytes(parsed.capacity_bytes());
  if (given.bandwidth) request.set_bandwidth_bytes_per_second(parsed.bandwidth_bytes_per_second());
  RETURN_IF_ERROR(ChangeNode(flags.admin, request));
  return ExitCode::kDone;
}

}  // namespace

void AddNodeSet(const Command& parent) {
  const Command command = parent.Verb(
      "set", "Change a node's name, failure domain, capacity, bandwidth or pool",
      fmt::format(
          "'none' takes a domain, capacity or bandwidth away. A setting stands until the node is\n"
          "started with another value for that flag. Stored data moves only by 'evenfs "
          "rebalance'.\n{}",
          kVolumeLookupHelp));
  auto flags = std::make_shared<SetFlags>();
  command.Required("NAME", "", flags->node, "As 'evenfs node list' shows it");
  flags->admin.AddTo(command);
  flags->settings.AddTo(command);
  command.OnRun([flags] { return Set(*flags); });
}

}  // namespace evenfs::tools
