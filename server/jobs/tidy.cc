#include "server/jobs/jobs.h"
#include "server/store/schema/keys.h"
#include "server/upkeep/audit.h"
#include "server/upkeep/sweep.h"

namespace evenfs::server {

absl::Status Tidy(Job& job) {
  constexpr size_t kSuspectsInTurn = 8;
  // Longer than a mount's leases last.
  constexpr absl::Duration kLongestSilence = absl::Seconds(15);
  Core& core = job.core();
  while (!core.suspects.empty()) {
    std::vector<pb::StripeRecord> stripes;
    for (const StripeId id : core.suspects.Take(kSuspectsInTurn)) {
      ASSIGN_OR_RETURN(auto record,
                       core.metadata.Snapshot()->Find<pb::StripeRecord>(keys::Stripe(id)));
      // What the reader met may have been one of these.
      core.hot_copies.DropAll(id);
      if (record) stripes.push_back(*std::move(record));
    }
    RETURN_IF_ERROR(Audit(core.metadata, job.dispatcher(), stripes, /*deep=*/true).status());
    RETURN_IF_ERROR(job.Yield());
  }
  RETURN_IF_ERROR(AbandonUploads(core, kLongestSilence));
  return job.order().deep() ? SweepAll(job) : SweepLitter(job);
}

}  // namespace evenfs::server
