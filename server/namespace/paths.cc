#include "server/namespace/paths.h"

#include <sys/stat.h>

#include <filesystem>
#include <set>

#include "server/namespace/snapshot_directory.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {

absl::StatusOr<std::optional<std::pair<InodeId, std::string>>> FirstEntryOf(const Reader& reader,
                                                                            InodeId inode) {
  std::optional<std::pair<InodeId, std::string>> place;
  const auto take = [&](std::string_view key, std::string_view) -> absl::StatusOr<bool> {
    place = keys::ParseParentKey(key);
    return false;
  };
  RETURN_IF_ERROR(reader.Scan(keys::ParentsOf(inode), "", take));
  return place;
}

absl::StatusOr<InodeId> FindPath(const Reader& reader, const std::string& path,
                                 std::string_view kind) {
  InodeId at = kRootInode;
  for (const std::filesystem::path& name :
       (std::filesystem::path("/") / path).lexically_normal().relative_path()) {
    if (name.empty()) continue;
    if (at == kSnapshotDirectoryInode) {
      ASSIGN_OR_RETURN(const pb::Snapshot snapshot, FindSnapshot(reader, name.string()));
      at = InodeId{snapshot.root()};
      continue;
    }
    ASSIGN_OR_RETURN(const auto entry,
                     reader.Find<pb::EntryRecord>(keys::Entry(at, name.string())));
    if (!entry && (at != kRootInode || name != kSnapshotDirectoryName)) {
      return Error(Code::kNotFound,
                   "the volume has no {} {}; write its path from the volume's root, or make "
                   "it in a mount and run 'evenfs sync'",
                   kind, path);
    }
    at = entry ? InodeId{entry->inode()} : kSnapshotDirectoryInode;
  }
  return at;
}

absl::StatusOr<pb::InodeRecord> FindDirectory(const Reader& reader, const pb::Subject& subject) {
  ASSIGN_OR_RETURN(const InodeId id, subject.inode() != 0
                                         ? InodeId{subject.inode()}
                                         : FindPath(reader, subject.path(), "directory"));
  ASSIGN_OR_RETURN(auto inode, reader.Find<pb::InodeRecord>(keys::Inode(id)));
  if (id == kSnapshotDirectoryInode)
    return absl::FailedPreconditionError("that is the directory of snapshots; choose another");
  if (!inode) return absl::NotFoundError("the directory is gone");
  if (S_ISDIR(inode->attributes().mode())) return *std::move(inode);
  return Error(Code::kFailedPrecondition, "{} is not a directory; choose one", PathOf(reader, id));
}

absl::StatusOr<pb::InodeRecord> FindDirectory(const Reader& reader, const std::string& path) {
  pb::Subject subject;
  subject.set_path(path);
  return FindDirectory(reader, subject);
}

absl::StatusOr<std::optional<std::string>> NameInSnapshotDirectory(const Reader& reader,
                                                                   InodeId root) {
  ASSIGN_OR_RETURN(const auto snapshot, reader.Find<pb::Snapshot>(keys::Snapshot(root)));
  if (snapshot) return snapshot->name();
  ASSIGN_OR_RETURN(const auto detached, reader.Get(keys::DetachedTree(root)));
  return detached ? std::optional<std::string>("(unfinished)") : std::nullopt;
}

std::string PathOf(const Reader& reader, InodeId inode) {
  std::string path;
  std::set<InodeId> seen;
  for (InodeId at = inode; at != kRootInode;) {
    const auto place = FirstEntryOf(reader, at);
    LogIfError(place.status(), "looking for a path");
    if (place.ok() && !*place) {
      const auto name = NameInSnapshotDirectory(reader, at);
      LogIfError(name.status(), "looking for a path");
      if (name.ok() && *name) return fmt::format("/{}/{}{}", kSnapshotDirectoryName, **name, path);
    }
    if (!place.ok() || !*place || !seen.insert(at).second)
      return fmt::format("inode {}", Raw(inode));
    path.insert(0, "/" + (*place)->second);
    at = (*place)->first;
  }
  return path.empty() ? "/" : path;
}

}  // namespace evenfs::server
