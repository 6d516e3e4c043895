#include "tools/run/ordering.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

struct DrainFlags {
  std::string name;
  JobFlags job;
  bool cancel = false;
};

absl::StatusOr<ExitCode> Drain(const DrainFlags& flags) {
  if (flags.cancel) {
    if (flags.job.dry_run)
      return absl::InvalidArgumentError("give --cancel or --dry-run, not both");
    pb::SetNodeRequest request;
    request.set_node(flags.name);
    request.set_activate(true);
    RETURN_IF_ERROR(ChangeNode(flags.job.admin, request));
    return ExitCode::kDone;
  }
  pb::JobOrder order = MakeOrder(pb::JOB_KIND_DRAIN);
  order.set_node(flags.name);
  RETURN_IF_ERROR(OrderJob(flags.job, order).status());
  return ExitCode::kDone;
}

}  // namespace

void AddNodeDrain(const Command& parent) {
  const Command command = parent.Verb(
      "drain", "Move all of a node's shards to the others, so that it can be switched off",
      fmt::format("It fails, and the node stays, if the others are too few or lack free space.\n{}",
                  kVolumeLookupHelp));
  auto flags = std::make_shared<DrainFlags>();
  command.Required("NAME", "", flags->name, "As 'evenfs node list' shows it");
  flags->job.admin.AddTo(command);
  flags->job.AddDryRun(command);
  command.Flag("--cancel", flags->cancel,
               "Stop the drain, or undo one: the node takes shards again");
  command.OnRun([flags] { return Drain(*flags); });
}

}  // namespace evenfs::tools
