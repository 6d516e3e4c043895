#pragma once

#include <thread>

#include "absl/synchronization/notification.h"
#include "proto/snapshots.pb.h"
#include "server/core.h"

namespace evenfs::server {

absl::Status SetSchedule(Transaction& transaction, const pb::SetScheduleRequest& request);

// From a thread of its own, takes and prunes snapshots as their schedules say, and takes loose
// trees down.
class SnapshotKeeper {
 public:
  explicit SnapshotKeeper(Core& core);
  ~SnapshotKeeper() { stop_.Notify(); }

 private:
  absl::Status FollowSchedules();
  absl::Status TakeTurn(const pb::Schedule& schedule, int64_t due);

  Core& core_;
  std::map<std::string, absl::Time> retry_at_;  // Of the schedules that have failed.
  absl::Notification stop_;
  std::jthread thread_;
};

}  // namespace evenfs::server
