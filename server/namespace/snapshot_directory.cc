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

absl::StatusOr<pb::Attributes> DescribeShelf(const Reader& reader, Scope scope) {
  ASSIGN_OR_RETURN(const auto ledger, reader.Require<pb::Ledger>(keys::kLedger));
  pb::Attributes shelf;
  shelf.set_inode(Raw(kShelfInode));
  shelf.set_parent(Raw(RootOf(scope)));
  shelf.set_mode(S_IFDIR | 0555);
  shelf.set_names(1);
  shelf.set_generation(ledger.snapshots_changed());
  // Counting them for every look-up would be dear. A link count of 1 says that it is unknown.
  shelf.set_subdirectories(UINT32_MAX);
  shelf.mutable_ctime()->set_seconds(ledger.made_seconds());
  *shelf.mutable_atime() = *shelf.mutable_mtime() = shelf.ctime();
  return shelf;
}

absl::Status ListShelf(const Reader& reader, Scope scope, const std::string& from,
                       pb::Listing& listing) {
  constexpr int kSnapshotsInAnswer = 256;
  ASSIGN_OR_RETURN(auto snapshots, ReadSnapshots(reader, scope));
  std::ranges::sort(snapshots, {}, &pb::Snapshot::name);
  listing.set_directory(Raw(kShelfInode));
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
  if (!IsFrozen(directory)) return absl::OkStatus();
  for (InodeId at = directory; at != kShelfInode;) {
    ASSIGN_OR_RETURN(const auto snapshot, reader.Find<pb::Snapshot>(keys::Snapshot(at)));
    if (snapshot) return absl::OkStatus();
    ASSIGN_OR_RETURN(const auto inode, reader.Find<pb::InodeRecord>(keys::Inode(at)));
    if (!inode) break;
    at = InodeId{inode->attributes().parent()};
  }
  return absl::NotFoundError("the snapshot has been deleted");
}

absl::Status CheckNotFrozen(const pb::InodeRecord& directory) {
  if (!IsFrozen(InodeId{directory.attributes().inode()})) return absl::OkStatus();
  return absl::FailedPreconditionError("that directory lies in a snapshot; choose one outside");
}

}  // namespace evenfs::server
