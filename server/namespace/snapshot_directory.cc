#include "server/namespace/snapshot_directory.h"

#include <sys/stat.h>

#include "server/store/schema/keys.h"

namespace evenfs::server {

bool IsVisible(const pb::Snapshot& snapshot, Scope scope) {
  return scope == Scope{} || std::ranges::count(snapshot.ancestors(), Raw(scope)) > 0;
}

absl::StatusOr<std::vector<pb::Snapshot>> ReadSnapshots(const Reader& reader, Scope scope) {
  ASSIGN_OR_RETURN(auto snapshots, reader.All<pb::Snapshot>(keys::kAllSnapshots));
  std::erase_if(snapshots, [&](const pb::Snapshot& each) { return !IsVisible(each, scope); });
  std::ranges::sort(snapshots, {}, [](const pb::Snapshot& each) {
    return std::pair(each.seconds(), each.root());
  });
  return snapshots;
}

absl::StatusOr<pb::Snapshot> FindSnapshot(const Reader& reader, std::string_view name) {
  ASSIGN_OR_RETURN(auto snapshots, ReadSnapshots(reader));
  const auto found = std::ranges::find(snapshots, name, &pb::Snapshot::name);
  if (found != snapshots.end()) return std::move(*found);
  return NoSuchSnapshot(name);
}

absl::Status NoSuchSnapshot(std::string_view name) {
  return Error(Code::kNotFound, "no snapshot is called '{}'; 'evenfs snapshot list' shows them",
               name);
}

absl::StatusOr<std::vector<pb::Schedule>> ReadSchedules(const Reader& reader) {
  return reader.All<pb::Schedule>(keys::kAllSchedules);
}

absl::StatusOr<pb::Attributes> DescribeSnapshotDirectory(const Reader& reader, Scope scope) {
  ASSIGN_OR_RETURN(const auto counters, reader.Require<pb::VolumeCounters>(keys::kVolumeCounters));
  pb::Attributes snapshot_directory;
  snapshot_directory.set_inode(Raw(kSnapshotDirectoryInode));
  snapshot_directory.set_parent(Raw(RootOf(scope)));
  snapshot_directory.set_mode(S_IFDIR | 0555);
  snapshot_directory.set_link_count(1);
  snapshot_directory.set_generation(counters.snapshots_changed());
  // Counting the snapshots for every look-up would be expensive. This value makes the link count 1,
  // which by convention means that it is unknown.
  snapshot_directory.set_subdirectories(UINT32_MAX);
  snapshot_directory.mutable_ctime()->set_seconds(counters.made_seconds());
  *snapshot_directory.mutable_atime() = *snapshot_directory.mutable_mtime() =
      snapshot_directory.ctime();
  return snapshot_directory;
}

absl::Status ListSnapshotDirectory(const Reader& reader, Scope scope, const std::string& from,
                                   pb::Listing& listing) {
  constexpr int kSnapshotsInAnswer = 256;
  ASSIGN_OR_RETURN(auto snapshots, ReadSnapshots(reader, scope));
  std::ranges::sort(snapshots, {}, &pb::Snapshot::name);
  listing.set_directory(Raw(kSnapshotDirectoryInode));
  for (const pb::Snapshot& snapshot : snapshots) {
    if (snapshot.name() < from) continue;
    if (listing.entries_size() == kSnapshotsInAnswer) {
      listing.set_next(snapshot.name());
      break;
    }
    ASSIGN_OR_RETURN(const auto root,
                     reader.Require<pb::InodeRecord>(keys::Inode(InodeId{snapshot.root()})));
    pb::Listing::Entry& entry = *listing.add_entries();
    entry.set_name(snapshot.name());
    *entry.mutable_attributes() = root.attributes();
  }
  return absl::OkStatus();
}

absl::Status CheckNotDeleted(const Reader& reader, InodeId directory) {
  if (!IsInSnapshot(directory)) return absl::OkStatus();
  for (InodeId at = directory; at != kSnapshotDirectoryInode;) {
    ASSIGN_OR_RETURN(const auto snapshot, reader.Find<pb::Snapshot>(keys::Snapshot(at)));
    if (snapshot) return absl::OkStatus();
    ASSIGN_OR_RETURN(const auto inode, reader.Find<pb::InodeRecord>(keys::Inode(at)));
    if (!inode) break;
    at = InodeId{inode->attributes().parent()};
  }
  return absl::NotFoundError("the snapshot has been deleted");
}

absl::Status CheckNotInSnapshot(const pb::InodeRecord& directory) {
  if (!IsInSnapshot(InodeId{directory.attributes().inode()})) return absl::OkStatus();
  return absl::FailedPreconditionError("that directory lies in a snapshot; choose one outside");
}

}  // namespace evenfs::server
