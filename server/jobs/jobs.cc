#include "server/jobs/jobs.h"

namespace evenfs::server {

absl::StatusOr<Job::Work> WorkFor(const pb::JobOrder& order) {
  switch (order.kind()) {
    case pb::JOB_KIND_REPAIR:
      return Repair;
    case pb::JOB_KIND_GC:
      return Collect;
    case pb::JOB_KIND_REBALANCE:
      return Rebalance;
    case pb::JOB_KIND_DRAIN:
      return Drain;
    case pb::JOB_KIND_REMOVE:
      return Remove;
    case pb::JOB_KIND_SPREAD:
      if (!order.automatic()) return absl::InvalidArgumentError("this job only runs by itself");
      return Spread;
    case pb::JOB_KIND_SCRUB:
    case pb::JOB_KIND_SWEEP:
      if (order.dry_run()) return absl::InvalidArgumentError("this job has no dry run");
      return order.kind() == pb::JOB_KIND_SCRUB ? Scrub : Tidy;
    default:
      return absl::InvalidArgumentError("the server does not know this kind of job");
  }
}

}  // namespace evenfs::server
