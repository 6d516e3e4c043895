// A snapshot's life: taken, locked and deleted.
#pragma once

#include <climits>
#include <span>

#include "proto/snapshots.pb.h"
#include "server/core.h"

namespace evenfs::server {

// Also for the names of schedules, which are allowed fewer bytes.
absl::Status CheckSnapshotName(const std::string& name, size_t longest = NAME_MAX);

// When the lock would end if it began now, or 0 for none. While the date is in doubt, it is long
// enough for either.
absl::StatusOr<int64_t> EndOf(const pb::Lock& lock, const DateRange& date);

// Mounts lock what they take, and so must leave room for each other, the admin and the schedules.
absl::Status CheckRoomForMount(std::span<const pb::Snapshot> all, Scope scope);

struct Taker {
  bool is_mount = false;
  Scope scope{};
  std::string schedule;
};

// The directory as it is in one commit. The snapshot appears whole, with the last of many.
absl::StatusOr<pb::Snapshot> TakeSnapshot(Core& core, const Taker& taker,
                                          const pb::CreateSnapshotRequest& request,
                                          const std::function<bool()>& cancelled);

// A lock is only ever made longer.
absl::StatusOr<pb::Snapshot> LockSnapshot(Transaction& transaction,
                                          const pb::LockSnapshotRequest& request);

// It is gone at once, and its inodes are taken down later. Succeeds if it was gone already.
absl::Status DeleteSnapshot(Transaction& transaction, InodeId root);

}  // namespace evenfs::server
