#pragma once

#include "absl/container/flat_hash_set.h"
#include "absl/synchronization/notification.h"
#include "server/core.h"
#include "server/maintenance/options.h"
#include "server/maintenance/fair_lock.h"

namespace evenfs::server {

// One piece of upkeep, as the thread that carries it out sees it.
//
// Jobs take turns, and one runs alone from a Yield to the next. So no sweep comes between the
// writing of a shard and the commit that names it.
class Job {
 public:
  using Work = absl::Status (*)(Job&);

  Job(Core& core, const UpkeepOptions& options, Turns& turns, pb::JobProgress progress);

  // Any thread may call these three.
  const pb::JobOrder& order() const { return order_; }
  pb::JobProgress published() const;
  // Only one thread may cancel at a time.
  void Cancel();

  absl::Status Run(Work work);

  Core& core() { return core_; }
  const UpkeepOptions& options() const { return options_; }
  Dispatcher& dispatcher() { return dispatcher_; }
  pb::JobProgress& progress() { return progress_; }

  // The nodes as they are now. One that has failed to store something for this job has no room,
  // until it connects anew.
  absl::StatusOr<NodeMap> Look();
  void Shun(NodeId node, const std::string& why);
  size_t shunned() const { return shunned_.size(); }
  // For a failure that does not end the job.
  void Note(const std::string& problem);

  // Publishes the progress, gives way to mounts and to other jobs, and lets at least `pause` pass.
  // Fails with Cancelled if the job must end.
  absl::Status Yield(absl::Duration pause = absl::ZeroDuration());
  // Yields for as long as a node has been down for less than `patience`, and so may be back soon.
  absl::Status AwaitAbsentNodes(absl::Duration patience);
  // Visits all the stripes as they are now, and yields on the way.
  absl::Status Survey(const std::function<void(const pb::StripeRecord&)>& visit);

  // Has the job go on from its present progress if the server is restarted.
  absl::Status Save();
  absl::Status Forget();

 private:
  void Publish();

  Core& core_;
  const UpkeepOptions& options_;
  Turns& turns_;
  const pb::JobOrder order_;
  const absl::Time started_;
  absl::Notification cancelled_;
  Dispatcher dispatcher_;
  pb::JobProgress progress_;
  absl::flat_hash_set<std::pair<NodeId, uint64_t>> shunned_;  // With their connections.
  absl::flat_hash_map<NodeId, uint64_t> connections_;
  absl::Time turn_began_;

  mutable absl::Mutex mutex_;
  pb::JobProgress published_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::server
