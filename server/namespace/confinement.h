#pragma once

#include <set>

#include "absl/container/flat_hash_map.h"
#include "common/base/ids.h"
#include "proto/admin.pb.h"
#include "proto/mount.pb.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {

inline constexpr uint64_t kInodesInRange = 1 << 18;

// Decides which inodes the mounts of one scope may access, in one state of the store. Scope 0 may
// access everything. The Check methods fail with PermissionDenied.
class Confinement {
 public:
  Confinement(const Reader& reader, Scope scope) : reader_(reader), scope_(scope) {}

  Scope scope() const { return scope_; }
  bool is_confined() const { return scope_ != Scope{}; }

  // Whether the inode is linked in or below the scope's directory, is an orphan of one of the
  // scope's mounts, or lies in one of the scope's snapshots.
  absl::StatusOr<bool> Contains(InodeId id);
  // An inode that does not exist passes, because it may just have been deleted.
  absl::Status Check(InodeId id);
  // A confined caller must give an inode number, because resolving a path would reveal what lies
  // outside its directory.
  absl::Status Check(const pb::Subject& subject);
  absl::Status CheckSession(const pb::Session& session) const;
  // Checks every inode that the batch mentions, and adds those that fail to `outsiders`.
  absl::Status CheckBatch(const pb::CommitRequest& batch, std::set<InodeId>& outsiders);

 private:
  absl::StatusOr<bool> Contains(const pb::InodeRecord& inode);
  absl::StatusOr<bool> ContainsDirectory(InodeId id);
  absl::StatusOr<bool> OwnsMount(const std::string& mount) const;
  // Whether the number is beyond the last one that a recovery found allocated in its epoch. The
  // record of such a reservation may have been lost.
  absl::StatusOr<bool> WasReservedUnrecorded(InodeId id) const;
  absl::Status CheckNew(InodeId id);

  const Reader& reader_;
  const Scope scope_;
  absl::flat_hash_map<InodeId, bool> directories_;
  std::optional<uint64_t> range_;  // The start of the last inode range found for this scope.
  pb::Snapshot snapshot_;          // The shared snapshot that was last asked about.
};

}  // namespace evenfs::server
