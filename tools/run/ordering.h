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

// Runs a job on the server, shows its progress, and prints the outcome. It keeps waiting if the
// server restarts. Ctrl-C stops the waiting, but not the job.
absl::StatusOr<pb::JobProgress> OrderJob(const JobFlags& flags, pb::JobOrder order);

// Sends the request, and then prints the list of nodes.
absl::Status ChangeNode(const AdminFlags& admin, const pb::SetNodeRequest& request);

// Returns the exit code of a verb that restores redundancy: kDegraded if the volume still lacks its
// full redundancy after the job, or could not be checked.
absl::StatusOr<ExitCode> ExitCodeAfterRepair(const JobFlags& flags,
                                             const pb::JobProgress& progress);

}  // namespace evenfs::tools
