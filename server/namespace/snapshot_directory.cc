#include "server/namespace/snapshot_directory.h"

#include <sys/stat.h>

#include "server/store/blocks/snapshot_catalog.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {

bool IsVisible(const pb::Snapshot& snapshot, Scope scope) {
  return scope == Scope{} || std::ranges::count(snapshot.ancestors(), Raw(scope)) > 0;
}

absl::StatusOr<pb::Snapshot> FindSnapshot(const Reader& reader, std::string_view name) {
  ASSIGN_OR_RETURN(const auto catalog, SnapshotCatalog::Of(reader));
  if (const pb::Snapshot* found = catalog->Find(name)) return *found;
  return NoSuchSnapshot(name);
}

pb::Snapshot ShownPartOf(pb::Snapshot snapshot) {
  snapshot.clear_ancestors();
  snapshot.clear_tree();
  snapshot.clear_number();
  snapshot.clear_guards();
  snapshot.clear_next_chunk();
  return snapshot;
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
  // This value makes the link count 1, which by convention means that it is unknown.
  snapshot_directory.set_subdirectories(UINT32_MAX);
  // With this count, a mount looks names up one by one when there are very many. A confined token
  // sees few.
  if (scope == Scope{}) {
    ASSIGN_OR_RETURN(const auto catalog, SnapshotCatalog::Of(reader));
    snapshot_directory.set_entries(catalog->all().size());
  }
  snapshot_directory.mutable_ctime()->set_seconds(counters.made_seconds());
  *snapshot_directory.mutable_atime() = *snapshot_directory.mutable_mtime() =
      snapshot_directory.ctime();
  return snapshot_directory;
}

absl::Status ListSnapshotDirectory(const Reader& reader, Scope scope,
                                   const pb::ListDirectoryRequest& request, pb::Listing& listing) {
  constexpr int kSnapshotsInAnswer = 256;
  ASSIGN_OR_RETURN(const auto catalog, SnapshotCatalog::Of(reader));
  const SnapshotCatalog::List& snapshots = catalog->by_name();
  listing.set_directory(Raw(kSnapshotDirectoryInode));
  for (auto next = std::ranges::lower_bound(snapshots, request.from(), {}, &pb::Snapshot::name);
       next != snapshots.end(); ++next) {
    const pb::Snapshot& snapshot = **next;
    if (!IsVisible(snapshot, scope)) continue;
    if (listing.entries_size() == (request.one_name() ? 1 : kSnapshotsInAnswer)) {
      listing.set_next(snapshot.name());
      break;
    }
    pb::Listing::Entry& entry = *listing.add_entries();
    entry.set_name(snapshot.name());
    entry.mutable_attributes()->set_inode(snapshot.root());
    if (request.names_only()) continue;
    ASSIGN_OR_RETURN(const auto root,
                     reader.Require<pb::InodeRecord>(keys::Inode(InodeId{snapshot.root()})));
    *entry.mutable_attributes() = root.attributes();
  }
  return absl::OkStatus();
}

absl::Status CheckNotDeleted(const Reader& reader, InodeId directory) {
  if (!IsInSnapshot(directory)) return absl::OkStatus();
  if (IsInSharedSnapshot(directory)) {
    ASSIGN_OR_RETURN(const auto inode, reader.Get(keys::Inode(directory)));
    if (inode) return absl::OkStatus();
  }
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
