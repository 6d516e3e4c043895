// Takes, locks and deletes snapshots.
#pragma once

#include <climits>
#include <span>

#include "proto/snapshots.pb.h"
#include "server/chunks/pins.h"
#include "server/snapshots/tree_copy_lock.h"

namespace evenfs::server {

// Keeps the records small, because all of them are kept in memory.
inline constexpr size_t kMaxSnapshotPathLength = 4096;

// Every commit that adds, changes or deletes a snapshot's record must call this.
void NoteSnapshotChange(Transaction& transaction);

// Also checks the names of schedules, which have a lower length limit.
absl::Status CheckSnapshotName(const std::string& name, size_t longest = NAME_MAX);

// Returns when the lock would end if it began now, in Unix seconds, or 0 if `lock` is empty. If the
// date is uncertain, it counts from the latest possible date, so the lock is never too short.
absl::StatusOr<int64_t> EndOf(const pb::Lock& lock, const DateRange& date);

struct SnapshotCreator {
  std::string client;  // The id of the token, if that is a mount's.
  Scope scope{};
  std::string schedule;
};

// Takes a snapshot of the directory as of a single commit. The tree is stored in many commits, and
// the last one makes the whole snapshot visible. A failure leaves at most unused blocks or a
// detached tree, which are deleted in the background.
absl::StatusOr<pb::Snapshot> TakeSnapshot(Metadata& metadata, Pins& pins,
                                          TreeCopyLock& tree_copy_lock,
                                          const SnapshotCreator& creator,
                                          const pb::CreateSnapshotRequest& request,
                                          const std::function<bool()>& cancelled);

// Sets or extends a snapshot's lock. Refuses to shorten it.
absl::StatusOr<pb::Snapshot> LockSnapshot(Transaction& transaction,
                                          const pb::LockSnapshotRequest& request);

// The snapshot disappears at once, and what it holds is deleted in the background. Fails if it is
// locked, and succeeds if it is already gone.
absl::Status DeleteSnapshot(Transaction& transaction, InodeId root);
// Gives a snapshot another tree, which must be in the store, and new inode numbers. It keeps its
// name, its lock and its place among the others.
absl::Status ReplaceSnapshotTree(Transaction& transaction, pb::Snapshot snapshot,
                                 const pb::TreeRef& tree);
bool IsLocked(const pb::Snapshot& snapshot, const DateRange& now);

}  // namespace evenfs::server
