#include "server/query/paths.h"

#include <sys/stat.h>

#include <filesystem>
#include <set>

#include "server/store/keys.h"

namespace evenfs::server {

absl::StatusOr<std::optional<std::pair<InodeId, std::string>>> FirstPlaceOf(const Reader& reader,
                                                                            InodeId inode) {
  std::optional<std::pair<InodeId, std::string>> place;
  const auto take = [&](std::string_view key, std::string_view) -> absl::StatusOr<bool> {
    place = keys::PlaceOfParent(key);
    return false;
  };
  RETURN_IF_ERROR(reader.Scan(keys::ParentsOf(inode), "", take));
  return place;
}

absl::StatusOr<InodeId> FindDirectory(const Reader& reader, const std::string& path) {
  InodeId at = kRootInode;
  for (const std::filesystem::path& name :
       (std::filesystem::path("/") / path).lexically_normal().relative_path()) {
    if (name.empty()) continue;
    ASSIGN_OR_RETURN(const auto entry,
                     reader.Find<pb::EntryRecord>(keys::Entry(at, name.string())));
    if (!entry) {
      return Error(Code::kNotFound,
                   "the volume has no directory {}; write its path from the volume's root, or make "
                   "it in a mount and run 'evenfs sync'",
                   path);
    }
    at = InodeId{entry->inode()};
  }
  ASSIGN_OR_RETURN(const auto inode, reader.Require<pb::InodeRecord>(keys::Inode(at)));
  if (S_ISDIR(inode.attributes().mode())) return at;
  return Error(Code::kFailedPrecondition, "{} is not a directory; choose one", path);
}

absl::StatusOr<pb::InodeRecord> FindDirectory(const Reader& reader, const pb::Subject& subject) {
  ASSIGN_OR_RETURN(const InodeId id, subject.inode() != 0 ? InodeId{subject.inode()}
                                                          : FindDirectory(reader, subject.path()));
  ASSIGN_OR_RETURN(auto inode, reader.Find<pb::InodeRecord>(keys::Inode(id)));
  if (!inode) return absl::NotFoundError("the directory is gone");
  if (S_ISDIR(inode->attributes().mode())) return *std::move(inode);
  return Error(Code::kFailedPrecondition, "{} is not a directory; choose one", PathOf(reader, id));
}

std::string PathOf(const Reader& reader, InodeId inode) {
  std::string path;
  std::set<InodeId> seen;
  for (InodeId at = inode; at != kRootInode;) {
    const auto place = FirstPlaceOf(reader, at);
    LogIfError(place.status(), "looking for a path");
    if (!place.ok() || !*place || !seen.insert(at).second)
      return fmt::format("inode {}", Raw(inode));
    path.insert(0, "/" + (*place)->second);
    at = (*place)->first;
  }
  return path.empty() ? "/" : path;
}

}  // namespace evenfs::server
