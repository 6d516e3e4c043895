#include "tools/run/ordering.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {

void AddRebalance(const Command& parent) {
  const Command command = parent.Verb(
      "rebalance", "Move shards until the nodes are equally full, and spread over failure domains",
      std::string(kVolumeLookupHelp));
  auto flags = std::make_shared<JobFlags>();
  flags->admin.AddTo(command);
  flags->AddDryRun(command);
  command.OnRun([flags]() -> absl::StatusOr<ExitCode> {
    RETURN_IF_ERROR(OrderJob(*flags, MakeOrder(pb::JOB_KIND_REBALANCE)).status());
    return ExitCode::kDone;
  });
}

}  // namespace evenfs::tools
