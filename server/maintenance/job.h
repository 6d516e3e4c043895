#pragma once

#include "absl/container/flat_hash_set.h"
#include "absl/synchronization/notification.h"
#include "proto/maintenance.pb.h"
#include "server/maintenance/fair_lock.h"
#include "server/maintenance/options.h"
#include "server/nodes/dispatcher.h"

namespace evenfs::server {

// One run of a maintenance job. Only the job's own thread may call its methods, except where noted.
//
// Jobs take turns: a job holds the run lock from one Yield to the next. A job must commit the
// shards that it has written before it yields, or a sweep may delete them. schedule/scheduler.h has
// more.
class Job {
 public:
  using Work = std::function<absl::Status(Job&)>;

  Job(Metadata& metadata, Registry& registry, const MaintenanceOptions& options, FairLock& run_lock,
      pb::JobProgress progress);

  // Any thread may call these three.
  const pb::JobOrder& order() const { return order_; }
  pb::JobProgress published() const;
  // Only one thread may cancel at a time.
  void Cancel();

  absl::Status Run(const Work& work);

  Metadata& metadata() { return metadata_; }
  Registry& registry() { return registry_; }
  const MaintenanceOptions& options() const { return options_; }
  Dispatcher& dispatcher() { return dispatcher_; }
  pb::JobProgress& progress() { return progress_; }

  // Returns the current state of the nodes. A node that has failed to store something for this job
  // is shown without free space until it reconnects.
  absl::StatusOr<NodeMap> CurrentNodes();
  void ExcludeNode(NodeId node, const std::string& why);
  // After a key holder has failed, the job goes on as if there were none.
  void ExcludeKeyHolders(const std::string& why);
  bool excludes_key_holders() const { return excludes_key_holders_; }
  // Rises with each exclusion.
  size_t excluded() const { return excluded_.size() + (excludes_key_holders_ ? 1 : 0); }
  // Records a problem that does not end the job. Only the latest is kept.
  void Note(const std::string& problem);

  // Publishes the progress, rests if mounts are using the nodes, and lets other jobs take a turn.
  // Returns after `pause` at the earliest. Fails with Cancelled if the job must end.
  absl::Status Yield(absl::Duration pause = absl::ZeroDuration());
  // Yields while any node has been down for less than `timeout`, since that node may be back soon.
  absl::Status AwaitAbsentNodes(absl::Duration timeout);
  // Visits all the stripes in one snapshot of the store. This yields now and then.
  absl::Status Survey(const std::function<void(const pb::StripeRecord&)>& visit);

  // Save stores the progress, so that the job resumes from there after a restart of the server.
  // Forget deletes the stored progress.
  absl::Status Save();
  absl::Status Forget();

 private:
  void Publish();

  Metadata& metadata_;
  Registry& registry_;
  const MaintenanceOptions& options_;
  FairLock& run_lock_;
  const pb::JobOrder order_;
  const absl::Time started_;
  absl::Notification cancelled_;
  Dispatcher dispatcher_;
  pb::JobProgress progress_;
  // Each excluded node, with the connection that it had when it failed.
  absl::flat_hash_set<std::pair<NodeId, uint64_t>> excluded_;
  absl::flat_hash_map<NodeId, uint64_t> connections_;
  bool excludes_key_holders_ = false;
  absl::Time turn_began_;

  mutable absl::Mutex mutex_;
  pb::JobProgress published_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::server
