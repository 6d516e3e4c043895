// What the verbs have in common that give the server orders.
#pragma once

#include "tools/flags/admin_flags.h"

namespace evenfs::tools {

struct JobFlags {
  void AddDryRun(const Command& command);

  AdminFlags admin;
  bool dry_run = false;
};

pb::JobOrder MakeOrder(pb::JobKind kind);

// Shows the progress, waits through a restart of the server, and prints the outcome. Ctrl-C ends
// the waiting, and not the job.
absl::StatusOr<pb::JobProgress> OrderJob(const JobFlags& flags, pb::JobOrder order);

// Prints the nodes as they are afterwards.
absl::Status ChangeNode(const AdminFlags& admin, const pb::SetNodeRequest& request);

// For a verb that mends: whether the job has left the volume without its full redundancy.
absl::StatusOr<ExitCode> JudgeMending(const JobFlags& flags, const pb::JobProgress& progress);

}  // namespace evenfs::tools
