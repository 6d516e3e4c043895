#include "server/store/blocks/snapshot_index.h"

#include "server/store/schema/keys.h"

namespace evenfs::server {

void CountSharedSnapshot(const pb::Snapshot& snapshot, int64_t sign, pb::VolumeCounters& counters) {
  counters.set_inodes(counters.inodes() + sign * snapshot.inodes());
  counters.set_shared_inodes(counters.shared_inodes() + sign * snapshot.inodes());
  counters.set_logical_bytes(counters.logical_bytes() + sign * snapshot.logical_bytes());
}

absl::StatusOr<std::optional<pb::Snapshot>> FindSharedSnapshot(const Reader& reader,
                                                               InodeId inode) {
  InodeId root = kNoInode;
  RETURN_IF_ERROR(reader.ForEach<pb::EntryRecord>(keys::kAllSnapshotEnds, keys::SnapshotEnd(inode),
                                                  [&](const pb::EntryRecord& end) {
                                                    root = InodeId{end.inode()};
                                                    return false;
                                                  }));
  if (root == kNoInode || root > inode) return std::nullopt;
  return reader.Require<pb::Snapshot>(keys::Snapshot(root));
}

}  // namespace evenfs::server
