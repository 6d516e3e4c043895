#include "tools/run/ordering.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

struct RemoveFlags {
  std::string name;
  JobFlags job;
  bool force = false;
};

absl::StatusOr<ExitCode> Remove(const RemoveFlags& flags) {
  pb::JobOrder order = MakeOrder(pb::JOB_KIND_REMOVE);
  order.set_node(flags.name);
  order.set_force(flags.force);
  ASSIGN_OR_RETURN(const pb::JobProgress progress, OrderJob(flags.job, order));
  return ExitCodeAfterRepair(flags.job, progress);
}

}  // namespace

void AddNodeRemove(const Command& parent) {
  const Command command = parent.Verb(
      "remove", "Give up a dead or drained node for good, and rebuild its shards on the others",
      fmt::format("Its disk can never come back. Its name and directory are free for a new one.\n"
                  "{}Exits with 3 if some data is left without its full redundancy.",
                  kVolumeLookupHelp));
  auto flags = std::make_shared<RemoveFlags>();
  command.Required("NAME", "", flags->name, "As 'evenfs node list' shows it");
  flags->job.admin.AddTo(command);
  flags->job.AddDryRun(command);
  command.Flag("--force", flags->force, "Remove it even though data is lost with it");
  command.OnRun([flags] { return Remove(*flags); });
}

}  // namespace evenfs::tools
