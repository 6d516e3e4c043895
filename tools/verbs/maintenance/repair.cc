#include "tools/run/ordering.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {

void AddRepair(const Command& parent) {
  const Command command = parent.Verb(
      "repair", "Rebuild missing and damaged shards now",
      fmt::format(
          "It does not wait for nodes that are down. Where no other node can take a shard, it\n"
          "makes the stripe narrower, and a later repair widens it again.\n"
          "{}Exits with 3 if some data is left without its full redundancy.",
          kVolumeLookupHelp));
  auto flags = std::make_shared<JobFlags>();
  flags->admin.AddTo(command);
  flags->AddDryRun(command);
  command.OnRun([flags]() -> absl::StatusOr<ExitCode> {
    ASSIGN_OR_RETURN(const pb::JobProgress progress,
                     OrderJob(*flags, MakeOrder(pb::JOB_KIND_REPAIR)));
    return ExitCodeAfterRepair(*flags, progress);
  });
}

}  // namespace evenfs::tools
