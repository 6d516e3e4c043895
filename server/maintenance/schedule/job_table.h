#pragma once

#include "server/maintenance/job.h"
#include "server/maintenance/read_tracker.h"
#include "server/maintenance/relocate/relocation_context.h"
#include "server/snapshots/tree_copy_lock.h"

namespace evenfs::server {

// Connects each kind of job to the parts of the server that it works with. Thread-safe.
class JobTable {
 public:
  JobTable(RelocationContext relocation, ReadTracker& read_tracker, HotReplicas& hot_replicas,
           TreeCopyLock& tree_copy_lock)
      : relocation_(relocation),
        read_tracker_(read_tracker),
        hot_replicas_(hot_replicas),
        tree_copy_lock_(tree_copy_lock) {}

  // Returns the function that carries out the order. Fails with InvalidArgument if there is none.
  absl::StatusOr<Job::Work> WorkFor(const pb::JobOrder& order) const;
  // Whether a sweep of the dirty groups might find something to do.
  bool HasSweepWork() const;
  // Whether any hot replica might have to be made or dropped.
  bool HasHotReplicaWork() const;
  bool HasKeyHolder() const { return relocation_.key_holders.any(); }

 private:
  const RelocationContext relocation_;
  ReadTracker& read_tracker_;
  HotReplicas& hot_replicas_;
  TreeCopyLock& tree_copy_lock_;
};

}  // namespace evenfs::server
