#include "server/namespace/guards.h"

#include <sys/stat.h>

#include "common/base/units.h"
#include "common/base/xattr_names.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {

absl::StatusOr<pb::Guards> CurrentGuards(const Reader& reader, const pb::Snapshot& snapshot) {
  constexpr uint32_t kOpenToAll = 0555;
  constexpr size_t kMaxBytes = 4 * kKiB;
  pb::Guards guards;
  for (int distance = 1; distance + 1 < snapshot.ancestors_size(); ++distance) {
    const std::string key = keys::Inode(InodeId{snapshot.ancestors(distance)});
    ASSIGN_OR_RETURN(const auto record, reader.Find<pb::InodeRecord>(key));
    if (!record) continue;
    const pb::Attributes& directory = record->attributes();
    ASSIGN_OR_RETURN(const auto xattrs, ParseRecord<pb::Xattrs>(key, directory.xattrs()));
    const auto acl = std::ranges::find(xattrs.names(), kAccessAcl) - xattrs.names().begin();
    const bool has_acl = acl < std::min(xattrs.names_size(), xattrs.values_size());
    if (!has_acl && (directory.mode() & kOpenToAll) == kOpenToAll) continue;
    pb::Guards::Directory& guard = *guards.add_directories();
    guard.set_mode(directory.mode() & ACCESSPERMS);
    guard.set_uid(directory.uid());
    guard.set_gid(directory.gid());
    if (has_acl) guard.set_acl(xattrs.values(static_cast<int>(acl)));
    // The records of all snapshots are kept in memory. So past the limit, one guard that lets only
    // root pass takes the place of the rest.
    const bool is_full = guards.ByteSizeLong() > kMaxBytes;
    if (is_full) guard.Clear();
    guard.set_distance(distance);
    if (is_full) break;
  }
  return guards;
}

absl::StatusOr<pb::Guards> GuardsWithin(const Reader& reader, const pb::Snapshot& snapshot,
                                        Scope scope) {
  ASSIGN_OR_RETURN(pb::Guards guards,
                   snapshot.has_guards() ? snapshot.guards() : CurrentGuards(reader, snapshot));
  const auto depth =
      std::ranges::find(snapshot.ancestors(), Raw(RootOf(scope))) - snapshot.ancestors().begin();
  auto& directories = *guards.mutable_directories();
  while (!directories.empty() && directories.rbegin()->distance() >= depth)
    directories.RemoveLast();
  return guards;
}

}  // namespace evenfs::server
