#pragma once

#include "absl/container/flat_hash_map.h"
#include "common/base/ids.h"
#include "proto/admin.pb.h"
#include "proto/mount.pb.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {

inline constexpr uint64_t kInodesInRange = 1 << 18;

// What the mounts of one scope may name, in one state of the store. In scope 0 that is everything.
// The checks fail with PermissionDenied.
class Confinement {
 public:
  Confinement(const Reader& reader, Scope scope) : reader_(reader), scope_(scope) {}

  Scope scope() const { return scope_; }
  bool is_confined() const { return scope_ != Scope{}; }

  // Whether the inode has a name in the scope's directory or below, is an orphan of the scope, or
  // lies in one of its snapshots.
  absl::StatusOr<bool> Contains(InodeId id);
  // An inode that does not exist passes, for it may just have been deleted.
  absl::Status Check(InodeId id);
  // Looking a path up would show what lies outside, so only a number will do.
  absl::Status Check(const pb::Subject& subject);
  absl::Status CheckSession(const pb::Session& session) const;
  absl::Status CheckBatch(const pb::CommitRequest& batch);

 private:
  absl::StatusOr<bool> Contains(const pb::InodeRecord& inode);
  absl::StatusOr<bool> ContainsDirectory(InodeId id);
  absl::StatusOr<bool> OwnsMount(const std::string& mount) const;
  // Whether it is past the last that a recovery found to have been given out in its epoch.
  absl::StatusOr<bool> WasReservedUnrecorded(InodeId id) const;
  absl::Status CheckNew(InodeId id);

  const Reader& reader_;
  const Scope scope_;
  absl::flat_hash_map<InodeId, bool> directories_;
  std::optional<uint64_t> range_;  // The start of the latest that was found to be the scope's.
};

}  // namespace evenfs::server
