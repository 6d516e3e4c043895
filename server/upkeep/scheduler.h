#pragma once

#include <map>
#include <thread>

#include "common/base/lru_cache.h"
#include "server/maintenance/job.h"
#include "server/maintenance/schedule/job_triggers.h"

namespace evenfs::server {

// Runs the jobs that operators order, and those that the timetable says are due. Thread-safe.
class Scheduler {
 public:
  // Resumes the jobs that were saved.
  static absl::StatusOr<std::unique_ptr<Scheduler>> Start(Core& core, UpkeepOptions options);
  ~Scheduler() { Stop(); }

  // Ends all jobs, and starts no more. For the owner's thread.
  void Stop();

  // Starts the job unless its ticket is known. Returns when it has ended, or after a moment.
  absl::StatusOr<pb::JobProgress> Run(const pb::JobOrder& order);

  // Lists the jobs that have work to do.
  void Describe(pb::GetStatusResponse& status) const;

 private:
  struct Running {
    std::unique_ptr<Job> job;
    std::optional<absl::Status> outcome;
    std::jthread thread;
  };

  Scheduler(Core& core, UpkeepOptions options) : core_(core), options_(std::move(options)) {}

  absl::Status Launch(pb::JobProgress progress) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Carry(Job& job, Job::Work work);
  absl::Status Tick();

  Core& core_;
  const UpkeepOptions options_;
  Turns turns_;
  absl::Notification stopping_;

  mutable absl::Mutex mutex_;
  Timetable timetable_ ABSL_GUARDED_BY(mutex_){core_, options_};
  std::map<uint64_t, Running> running_ ABSL_GUARDED_BY(mutex_);
  LruCache<uint64_t, absl::StatusOr<pb::JobProgress>> ended_ ABSL_GUARDED_BY(mutex_){256};
  std::jthread ticker_;
};

}  // namespace evenfs::server
