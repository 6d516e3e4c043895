#include "tools/run/ordering.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {

void AddScrub(const Command& parent) {
  const Command command = parent.Verb(
      "scrub", "Read all the shards and the metadata now, and note the damage",
      fmt::format("It also runs by itself, at a bounded rate. What it finds is left to repair.\n"
                  "{}Exits with 3 if anything is damaged or could not be checked.",
                  kVolumeLookupHelp));
  auto flags = std::make_shared<JobFlags>();
  auto deep = std::make_shared<bool>();
  flags->admin.AddTo(command);
  command.Flag("--deep", *deep, "Also check parity against data, and chunks against fingerprints");
  command.OnRun([flags, deep]() -> absl::StatusOr<ExitCode> {
    pb::JobOrder order = MakeOrder(pb::JOB_KIND_SCRUB);
    order.set_deep(*deep);
    ASSIGN_OR_RETURN(const pb::JobProgress progress, OrderJob(*flags, order));
    const bool sound = progress.damaged_shards() + progress.unchecked_shards() == 0 &&
                       progress.metadata_damage().empty() && !progress.metadata_unchecked();
    return sound ? ExitCode::kDone : ExitCode::kDegraded;
  });
}

}  // namespace evenfs::tools
