#include "server/namespace/place.h"

#include "common/text/volume_path.h"
#include "server/namespace/confinement.h"
#include "server/namespace/paths.h"
#include "server/namespace/snapshot_directory.h"
#include "server/store/blocks/snapshot_catalog.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {

namespace {

absl::StatusOr<FoundPlace> PlaceOfDirectory(const Reader& reader, InodeId directory) {
  if (IsByDate(directory))
    return absl::FailedPreconditionError("that directory has only links; choose one of them");
  constexpr size_t kMaxDepth = 65'536;
  FoundPlace place;
  for (InodeId at = directory; at != kRootInode;) {
    place.inodes.push_back(at);
    ASSIGN_OR_RETURN(auto entry, FirstEntryOf(reader, at));
    ASSIGN_OR_RETURN(const auto snapshot, reader.Find<pb::Snapshot>(keys::Snapshot(at)));
    if (snapshot) entry.emplace(kSnapshotDirectoryInode, snapshot->name());
    if (at == kSnapshotDirectoryInode) entry.emplace(kRootInode, kSnapshotDirectoryName);
    if (!entry || place.names.size() > kMaxDepth)
      return absl::NotFoundError("the directory is gone");
    at = entry->first;
    place.names.push_back(std::move(entry->second));
  }
  place.inodes.push_back(kRootInode);
  std::ranges::reverse(place.names);
  std::ranges::reverse(place.inodes);
  return place;
}

absl::StatusOr<InodeId> FindChild(const Reader& reader, Scope scope, InodeId directory,
                                  const std::string& name) {
  if (directory == kSnapshotDirectoryInode) {
    ASSIGN_OR_RETURN(const auto catalog, SnapshotCatalog::Of(reader));
    const pb::Snapshot* snapshot = catalog->Find(name);
    if (snapshot == nullptr && name == kByDateName)
      return absl::FailedPreconditionError("links by date need a mount; give the snapshot's name");
    if (snapshot == nullptr || !IsVisible(*snapshot, scope)) return NoSuchSnapshot(name);
    return InodeId{snapshot->root()};
  }
  ASSIGN_OR_RETURN(const InodeId child, FollowNames(reader, directory, {&name, 1}));
  const bool is_snapshot_directory =
      child == kNoInode && directory == RootOf(scope) && name == kSnapshotDirectoryName;
  return is_snapshot_directory ? kSnapshotDirectoryInode : child;
}

}  // namespace

std::string FoundPlace::path() const { return "/" + JoinNames(names); }

absl::StatusOr<InodeId> FollowNames(const Reader& reader, InodeId directory,
                                    std::span<const std::string> names) {
  for (const std::string& name : names) {
    ASSIGN_OR_RETURN(const auto entry, reader.Find<pb::EntryRecord>(keys::Entry(directory, name)));
    if (!entry) return kNoInode;
    directory = InodeId{entry->inode()};
  }
  return directory;
}

absl::StatusOr<FoundPlace> FindPlace(const Reader& reader, Scope scope, const pb::Place& place) {
  const InodeId start = place.directory() != 0 ? InodeId{place.directory()} : RootOf(scope);
  RETURN_IF_ERROR(Confinement(reader, scope).Check(start));
  ASSIGN_OR_RETURN(FoundPlace found, PlaceOfDirectory(reader, start));
  std::vector<std::string> names(place.names().begin(), place.names().end());
  // A confined token has its directory and the snapshots at the root too, as its mounts do.
  if (place.directory() == 0 && !names.empty() && names[0] != kSnapshotDirectoryName) {
    const auto [own, rest] = std::ranges::mismatch(found.names, names);
    if (own != found.names.end())
      return absl::PermissionDeniedError("that path lies outside the token's directory");
    names.erase(names.begin(), rest);
  }
  for (std::string& name : names) {
    if (name.empty() || name == "." || name == ".." || name.find('/') != std::string::npos)
      return Error(Code::kInvalidArgument, "'{}' cannot be the name of a file", name);
    ASSIGN_OR_RETURN(const InodeId child,
                     found.exists() ? FindChild(reader, scope, found.inode(), name) : kNoInode);
    if (child == kSnapshotDirectoryInode) found = {.inodes = {kRootInode}};
    if (child != kNoInode) found.inodes.push_back(child);
    found.names.push_back(std::move(name));
  }
  return found;
}

absl::StatusOr<pb::InodeRecord> RequireInode(const Reader& reader, const FoundPlace& place) {
  if (!place.exists()) return Error(Code::kNotFound, "the volume has no {}", place.path());
  if (place.inode() == kSnapshotDirectoryInode)
    return absl::FailedPreconditionError("that is the directory of snapshots; choose one of them");
  return reader.Require<pb::InodeRecord>(keys::Inode(place.inode()));
}

}  // namespace evenfs::server
