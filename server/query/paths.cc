#include "server/query/paths.h"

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
