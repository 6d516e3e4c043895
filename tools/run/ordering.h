// Shared code for the verbs that run jobs on the server, or change nodes.
#pragma once

#include "tools/flags/admin_flags.h"

namespace evenfs::tools {

struct JobFlags {
  void AddDryRun(const Command& command);

  AdminFlags admin;
  bool dry_run = false;
};

pb::JobOrder MakeOrder(pb::JobKind kind);

// Runs a job on the server, and shows its progress. It keeps waiting if the server restarts. Ctrl-C
// stops the waiting, but not the job.
absl::StatusOr<pb::JobProgress> AwaitJob(const AdminFlags& admin, const pb::RunJobRequest& request);
// The same, and then prints the outcome.
absl::StatusOr<pb::JobProgress> OrderJob(const JobFlags& flags, pb::JobOrder order);

// Sends the request, and then prints the list of nodes.
absl::Status ChangeNode(const AdminFlags& admin, const pb::SetNodeRequest& request);

// Returns the exit code of a verb that restores redundancy: kDegraded if the volume still lacks its
// full redundancy after the job, or could not be checked.
absl::StatusOr<ExitCode> ExitCodeAfterRepair(const JobFlags& flags,
                                             const pb::JobProgress& progress);

}  // namespace evenfs::tools
