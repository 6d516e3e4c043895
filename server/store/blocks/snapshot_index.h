#pragma once

#include <optional>

#include "common/base/ids.h"
#include "proto/records.pb.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {

// A salvage numbers the snapshots that it changes from here on, within its epoch. No other inode
// has the lowest of these bits.
inline constexpr uint64_t kSalvagedSnapshotBits = kSharedSnapshotBits | uint64_t{1} << 45;

// Adds a shared snapshot to the volume's totals, or subtracts it if `sign` is -1.
void CountSharedSnapshot(const pb::Snapshot& snapshot, int64_t sign, pb::VolumeCounters& counters);

// Whether the inode is one of those of the shared snapshot.
inline bool Covers(const pb::Snapshot& snapshot, InodeId inode) {
  return snapshot.has_tree() && Raw(inode) - snapshot.root() < snapshot.inodes();
}

inline InodeId LastInodeOf(const pb::Snapshot& snapshot) {
  return InodeId{snapshot.root() + snapshot.inodes() - 1};
}

// Returns the shared snapshot that has the inode, or nullopt if that has been deleted.
absl::StatusOr<std::optional<pb::Snapshot>> FindSharedSnapshot(const Reader& reader, InodeId inode);

}  // namespace evenfs::server
