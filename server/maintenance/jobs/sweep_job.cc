#include "server/maintenance/audit.h"
#include "server/maintenance/jobs/jobs.h"
#include "server/maintenance/sweep.h"

namespace evenfs::server {

absl::Status RunSweep(Job& job, Sweeper& sweeper, SuspectStripes& suspects,
                      HotReplicas& hot_replicas) {
  // A mount's uploads are abandoned after this much silence, which is longer than its leases last.
  constexpr absl::Duration kMaxSilence = absl::Seconds(15);
  RETURN_IF_ERROR(AuditSuspects(job, suspects, [&](StripeId id) {
    // The damage that the reader met may have been in a hot replica.
    hot_replicas.DropAll(id);
  }));
  RETURN_IF_ERROR(sweeper.AbandonUploads(job.metadata(), kMaxSilence));
  return job.order().deep() ? sweeper.SweepAll(job) : sweeper.SweepDirtyGroups(job);
}

}  // namespace evenfs::server
