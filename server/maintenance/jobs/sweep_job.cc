#include "server/maintenance/audit.h"
#include "server/maintenance/jobs/jobs.h"
#include "server/maintenance/sweep.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {

absl::Status RunSweep(Job& job, Sweeper& sweeper, SuspectStripes& suspects,
                      HotReplicas& hot_replicas) {
  constexpr size_t kSuspectsInTurn = 8;
  // A mount's uploads are abandoned after this much silence, which is longer than its leases last.
  constexpr absl::Duration kMaxSilence = absl::Seconds(15);
  while (!suspects.empty()) {
    std::vector<pb::StripeRecord> stripes;
    for (const StripeId id : suspects.Take(kSuspectsInTurn)) {
      ASSIGN_OR_RETURN(auto record,
                       job.metadata().Snapshot()->Find<pb::StripeRecord>(keys::Stripe(id)));
      // The damage that the reader met may have been in a hot replica.
      hot_replicas.DropAll(id);
      if (record) stripes.push_back(*std::move(record));
    }
    RETURN_IF_ERROR(Audit(job.metadata(), job.dispatcher(), stripes, /*deep=*/true).status());
    RETURN_IF_ERROR(job.Yield());
  }
  RETURN_IF_ERROR(sweeper.AbandonUploads(job.metadata(), kMaxSilence));
  return job.order().deep() ? sweeper.SweepAll(job) : sweeper.SweepDirtyGroups(job);
}

}  // namespace evenfs::server
