#pragma once

#include <thread>

#include "absl/synchronization/notification.h"
#include "proto/snapshots.pb.h"
#include "server/chunks/pins.h"
#include "server/snapshots/tree_copy_lock.h"

namespace evenfs::server {

absl::Status SetSchedule(Transaction& transaction, const pb::SetScheduleRequest& request);

// Runs a background thread that takes and prunes snapshots according to their schedules and
// policies, and deletes detached trees and unused tree blocks.
class SnapshotScheduler {
 public:
  SnapshotScheduler(Metadata& metadata, Pins& pins, TreeCopyLock& tree_copy_lock);
  ~SnapshotScheduler() { stop_.Notify(); }

 private:
  absl::Status PruneIfDue();
  absl::Status FollowSchedules();
  absl::Status RunSchedule(const pb::Schedule& schedule, int64_t due);

  Metadata& metadata_;
  Pins& pins_;
  TreeCopyLock& tree_copy_lock_;
  std::map<std::string, absl::Time> retry_at_;  // When to retry each schedule that has failed.
  uint64_t pruned_for_ = 0;  // The value of `snapshots_changed` when pruning last began.
  absl::Time prune_at_;
  absl::Notification stop_;
  std::jthread thread_;
};

}  // namespace evenfs::server
