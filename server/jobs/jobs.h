// The kinds of upkeep. Each has a file of its own, and reads its order from the job.
#pragma once

#include "server/relocate/relocation.h"

namespace evenfs::server {

// Fails with InvalidArgument if the order makes no sense.
absl::StatusOr<Job::Work> WorkFor(const pb::JobOrder& order);

absl::Status Scrub(Job& job);
absl::Status Repair(Job& job);
absl::Status Collect(Job& job);
absl::Status Rebalance(Job& job);
// What a rebalance is under the hash policy.
absl::Status FollowRing(Job& job);
absl::Status Drain(Job& job);
absl::Status Remove(Job& job);
// Makes and drops hot copies.
absl::Status Spread(Job& job);
// Checks the stripes that readers have reported, and sweeps.
absl::Status Tidy(Job& job);

// Which nodes a repair does not wait for, and for which it may make stripes narrower.
struct RepairTerms {
  std::function<bool(const pb::NodeStatus&)> is_gone;
  std::function<bool(const pb::NodeStatus&)> may_narrow;
};
RelocationPolicy RepairPolicy(RepairTerms terms);

}  // namespace evenfs::server
