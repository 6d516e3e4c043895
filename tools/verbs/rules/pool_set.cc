#include <iostream>

#include "common/base/ids.h"
#include "common/text/quantities.h"
#include "common/text/text.h"
#include "server/service/volume_options.h"
#include "tools/report/jobs.h"
#include "tools/report/status/text.h"
#include "tools/run/ordering.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

struct PoolSetFlags {
  std::string name;
  std::string code;
  bool force = false;
  JobFlags job;
};

std::string CostText(const pb::JobProgress& plan) {
  const pb::JobOrder& order = plan.order();
  const pb::CodeChange& change = plan.code_change();
  const std::string code = fmt::format("{}+{}", order.data_shards(), order.parity_shards());
  const std::string work =
      fmt::format("That rewrites {} of data, after which the pool takes about {} in place of {}.\n",
                  FormatSize(plan.rewritten_bytes()), FormatSize(change.raw_bytes_after()),
                  FormatSize(change.raw_bytes_before()));
  if (change.former_data_shards() == order.data_shards() &&
      change.former_parity_shards() == order.parity_shards()) {
    return PrintableLine(fmt::format("Pool {} has the code {} already{}.", order.pool(), code,
                                     plan.rewritten_bytes() > 0 ? ", but not all its data" : "")) +
           (plan.rewritten_bytes() > 0 ? work : "");
  }
  return PrintableLine(fmt::format(
             "Pool {} goes from {}+{}, which survives the loss of {}, to {}, which survives {}.",
             order.pool(), change.former_data_shards(), change.former_parity_shards(),
             CountOf(change.former_parity_shards(), "node"), code, order.parity_shards())) +
         work;
}

absl::StatusOr<ExitCode> RunPoolSet(const PoolSetFlags& flags) {
  if (!IsPrintable(flags.name))
    return absl::InvalidArgumentError("a pool's name must be printable text");
  ASSIGN_OR_RETURN(const pb::VolumeOptions code, server::ParseVolumeFlags({.code = flags.code}));
  const AdminFlags& admin = flags.job.admin;
  pb::RunJobRequest request;
  pb::JobOrder& order = *request.mutable_order() = MakeOrder(pb::JOB_KIND_RECODE);
  order.set_pool(flags.name);
  order.set_data_shards(code.data_shards());
  order.set_parity_shards(code.parity_shards());
  order.set_force(flags.force);
  order.set_dry_run(true);
  ASSIGN_OR_RETURN(const pb::JobProgress plan, AwaitJob(admin, request));
  if (flags.job.dry_run) {
    std::cout << (admin.json ? JobJson(plan) : CostText(plan) + "Nothing was changed.\n");
    return ExitCode::kDone;
  }
  if (!admin.json) {
    std::cout << CostText(plan)
              << "Backups can run meanwhile. The work goes on after Ctrl-C, and after a restart.\n"
              << std::flush;
  }
  order.set_request_id(RandomNumber());
  ASSIGN_OR_RETURN(const pb::JobProgress progress, OrderJob(flags.job, order));
  if (progress.stripes_left() > 0 && !admin.json)
    std::cout << "The change goes on by itself as soon as it can.\n";
  return ExitCodeAfterRepair(flags.job, progress);
}

}  // namespace

void AddPoolSet(const Command& parent) {
  const Command command = parent.Verb(
      "set", "Change the code of a pool, and of all the data that it holds",
      fmt::format(
          "A volume without other pools has one that is called 'default'. This shows what "
          "the change\ncosts, and then waits for it. Exits with 3 if some data has to wait, "
          "or lacks redundancy.\n{}\nExample:\n  evenfs pool set default --code 4+2",
          kVolumeLookupHelp));
  auto flags = std::make_shared<PoolSetFlags>();
  command.Required("NAME", "", flags->name, "As 'evenfs pool list' shows it");
  flags->job.admin.AddTo(command);
  command.Required("--code", "K+M", flags->code, "Data and parity shards");
  flags->job.AddDryRun(command);
  command.Flag("--force", flags->force, "Go on even if the new code survives fewer losses");
  command.OnRun([flags] { return RunPoolSet(*flags); });
}

}  // namespace evenfs::tools
