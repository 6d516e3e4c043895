#include "tools/run/ordering.h"

#include <iostream>

#include "common/base/ids.h"
#include "common/rpc/call/channel.h"
#include "server/maintenance/job_name.h"
#include "tools/cli/progress_bar.h"
#include "tools/report/jobs.h"
#include "tools/report/status/json.h"
#include "tools/report/status/text.h"

namespace evenfs::tools {
namespace {

constexpr absl::Duration kRestartTimeout = absl::Minutes(1);

}  // namespace

absl::StatusOr<pb::JobProgress> AwaitJob(const AdminFlags& admin,
                                         const pb::RunJobRequest& request) {
  ASSIGN_OR_RETURN(auto response, admin.Ask(request, kRestartTimeout));
  ASSIGN_OR_RETURN(auto servers, admin.FindServers());
  rpc::Channel server(std::move(servers.addresses), std::move(servers.credentials));
  const ProgressBar bar(server::JobName(request.order()));
  while (!response.progress().finished()) {
    const pb::JobProgress& progress = response.progress();
    bar.Show(progress.done_bytes(), progress.total_bytes(),
             absl::Milliseconds(progress.elapsed_ms()));
    ASSIGN_OR_RETURN(response, server.CallWithRetry(request, Deadline(kRestartTimeout)));
  }
  return response.progress();
}

void JobFlags::AddDryRun(const Command& command) {
  command.Flag("--dry-run", dry_run, "Show what would be done, and change nothing");
}

pb::JobOrder MakeOrder(pb::JobKind kind) {
  pb::JobOrder order;
  order.set_request_id(RandomNumber());
  order.set_kind(kind);
  return order;
}

absl::StatusOr<pb::JobProgress> OrderJob(const JobFlags& flags, pb::JobOrder order) {
  order.set_dry_run(flags.dry_run);
  pb::RunJobRequest request;
  *request.mutable_order() = std::move(order);
  ASSIGN_OR_RETURN(pb::JobProgress progress, AwaitJob(flags.admin, request));
  std::cout << (flags.admin.json ? JobJson(progress) : JobText(progress));
  return progress;
}

absl::Status ChangeNode(const AdminFlags& admin, const pb::SetNodeRequest& request) {
  RETURN_IF_ERROR(admin.SetNode(request));
  ASSIGN_OR_RETURN(const pb::GetStatusResponse status, admin.GetStatus());
  std::cout << (admin.json ? NodesJson(status) : NodesText(status));
  return absl::OkStatus();
}

absl::StatusOr<ExitCode> ExitCodeAfterRepair(const JobFlags& flags,
                                             const pb::JobProgress& progress) {
  pb::GetStatusRequest request;
  request.set_fresh(true);
  ASSIGN_OR_RETURN(const pb::GetStatusResponse status, flags.admin.GetStatus(request));
  if (!flags.admin.json && !flags.dry_run) std::cout << HealthText(status.health());
  const pb::Redundancy& redundancy = status.redundancy();
  return progress.stripes_left() + redundancy.degraded_stripes() + redundancy.crowded_stripes() ==
                     0 &&
                 status.unchecked_reason().empty()
             ? ExitCode::kDone
             : ExitCode::kDegraded;
}

}  // namespace evenfs::tools
