#include "server/maintenance/schedule/job_table.h"

#include "server/maintenance/jobs/jobs.h"

namespace evenfs::server {

absl::StatusOr<Job::Work> JobTable::WorkFor(const pb::JobOrder& order) const {
  if (order.dry_run() && (order.kind() == pb::JOB_KIND_SCRUB || order.kind() == pb::JOB_KIND_SWEEP))
    return absl::InvalidArgumentError("this job has no dry run");
  switch (order.kind()) {
    case pb::JOB_KIND_REPAIR:
      return [this](Job& job) { return Repair(job, relocation_); };
    case pb::JOB_KIND_GC:
      return [this](Job& job) { return Collect(job, relocation_, tree_copy_lock_); };
    case pb::JOB_KIND_REBALANCE:
      return [this](Job& job) { return Rebalance(job, relocation_); };
    case pb::JOB_KIND_DRAIN:
      return [this](Job& job) { return Drain(job, relocation_); };
    case pb::JOB_KIND_REMOVE:
      return [this](Job& job) { return Remove(job, relocation_); };
    case pb::JOB_KIND_RECODE:
      return [this](Job& job) { return Recode(job, relocation_); };
    case pb::JOB_KIND_SPREAD:
      if (!order.automatic()) return absl::InvalidArgumentError("this job only runs by itself");
      return [this](Job& job) {
        return ReplicateHotShards(job, read_tracker_, hot_replicas_, relocation_.dirty_groups);
      };
    case pb::JOB_KIND_REPACK:
      return [this](Job& job) { return RepackForConfined(job, relocation_); };
    case pb::JOB_KIND_SCRUB:
      return [this](Job& job) { return Scrub(job, relocation_.planner); };
    case pb::JOB_KIND_SWEEP:
      return [this](Job& job) {
        return RunSweep(job, relocation_.sweeper, relocation_.suspects, hot_replicas_);
      };
    default:
      return absl::InvalidArgumentError("the server does not know this kind of job");
  }
}

bool JobTable::HasSweepWork() const {
  return !relocation_.dirty_groups.List().empty() || !relocation_.suspects.empty() ||
         !relocation_.pins.empty();
}

bool JobTable::HasHotReplicaWork() const {
  return !read_tracker_.empty() || hot_replicas_.Status().replicas() > 0;
}

}  // namespace evenfs::server
