// The scheduler runs maintenance jobs, each on a thread of its own. A job is either ordered by an
// operator, or started automatically when job_triggers.h says that it is due. An operator's order
// cancels an automatic job that does the same work.
//
// Jobs take turns. A job works only while it holds the run lock, which it releases in Job::Yield
// after each bounded step. The lock is granted in the order requested, so a long scrub delays an
// urgent repair by one step at a time. While mounts are using the nodes, a job rests before it
// releases the lock, which throttles all maintenance together.
//
// Taking turns is also what makes maintenance safe. A job writes shards and commits their locations
// within one turn, and a sweep lists and deletes the shards of a group within one turn. So a sweep
// never sees a shard that a job is about to commit, and no two jobs move the same shard at once.
// Mounts and the metadata backup do not take turns. sweep.h explains what protects their shards.
//
// A job may be cancelled, or the server may crash, at any point. Every commit leaves the volume
// consistent, and the sweep deletes shards that were never committed. A job that has called
// Job::Save is resumed after a restart. Automatic jobs start again when their triggers fire.
#pragma once

#include <map>
#include <thread>

#include "common/base/lru_cache.h"
#include "server/maintenance/job.h"
#include "server/maintenance/schedule/job_triggers.h"

namespace evenfs::server {

// Starts, tracks and stops the jobs. Thread-safe.
class Scheduler {
 public:
  // Resumes the jobs that were saved.
  static absl::StatusOr<std::unique_ptr<Scheduler>> Start(Metadata& metadata, Registry& registry,
                                                          const JobTable& jobs,
                                                          MaintenanceOptions options);
  ~Scheduler() { Stop(); }

  // Cancels all jobs, waits for them to end, and starts no more. Only the owner's thread may call
  // this.
  void Stop();

  // Starts the job, unless its request id is that of a running or recently ended one. Returns the
  // progress when the job ends, or after a moment, so callers poll by repeating the order.
  absl::StatusOr<pb::JobProgress> Run(const pb::JobOrder& order);

  // Lists the jobs that have work to do.
  void Describe(pb::GetStatusResponse& status) const;

 private:
  struct Running {
    std::unique_ptr<Job> job;
    std::optional<absl::Status> outcome;
    std::jthread thread;
  };

  Scheduler(Metadata& metadata, Registry& registry, const JobTable& jobs,
            MaintenanceOptions options)
      : metadata_(metadata), registry_(registry), jobs_(jobs), options_(std::move(options)) {}

  absl::Status Launch(pb::JobProgress progress) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void RunJob(Job& job, const Job::Work& work);
  absl::Status Tick();

  Metadata& metadata_;
  Registry& registry_;
  const JobTable& jobs_;
  const MaintenanceOptions options_;
  FairLock run_lock_;
  absl::Notification stopping_;

  mutable absl::Mutex mutex_;
  JobTriggers triggers_ ABSL_GUARDED_BY(mutex_){metadata_, jobs_, options_};
  std::map<uint64_t, Running> running_ ABSL_GUARDED_BY(mutex_);
  LruCache<uint64_t, absl::StatusOr<pb::JobProgress>> ended_ ABSL_GUARDED_BY(mutex_){256};
  std::jthread ticker_;
};

}  // namespace evenfs::server
