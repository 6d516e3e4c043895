#include "server/namespace/by_date.h"

#include <sys/stat.h>

#include <map>

#include "absl/time/time.h"
#include "common/base/xattr_names.h"
#include "common/chunk/fingerprint.h"
#include "server/namespace/guards.h"
#include "server/store/blocks/snapshot_catalog.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {

namespace {

// Paths here start with a slash, and are empty for the top.
InodeId NumberOf(std::string_view path) {
  if (path.empty()) return kByDateInode;
  const uint64_t hash = keys::NumberIn(Fingerprint::Of(path).bytes().substr(0, sizeof(uint64_t)));
  return InodeId{(hash & ~kSharedSnapshotBits) | kByDateBits};
}

std::string_view ParentOf(std::string_view path) { return path.substr(0, path.rfind('/')); }

// Returns the part of the snapshot's path that lay in the scope, or nullopt if it lay outside.
std::optional<std::string_view> PathWithin(const pb::Snapshot& snapshot, Scope scope) {
  std::string_view outside = snapshot.path();
  if (outside == "/") outside.remove_suffix(1);
  const std::string_view whole = outside;
  if (scope == Scope{}) return whole;
  for (const uint64_t ancestor : snapshot.ancestors()) {
    if (ancestor == Raw(scope)) return whole.substr(outside.size());
    outside = ParentOf(outside);
  }
  return std::nullopt;
}

class ByDateTree {
 public:
  struct Directory {
    SnapshotCatalog::List own;
    // The latest snapshot of a directory below, and how far below that is.
    const pb::Snapshot* below = nullptr;
    uint32_t distance = 0;
  };

  ByDateTree(const Reader& reader, Scope scope, SnapshotCatalog::Ptr catalog)
      : reader_(reader), scope_(scope), catalog_(std::move(catalog)) {
    std::map<std::string_view, SnapshotCatalog::List> sources;
    for (const pb::Snapshot* snapshot : catalog_->all()) {
      const auto path = PathWithin(*snapshot, scope);
      if (path && !snapshot->incomplete()) sources[*path].push_back(snapshot);
    }
    for (auto& [path, snapshots] : sources) {
      const pb::Snapshot* latest = snapshots.back();
      directories_[path].own = std::move(snapshots);
      uint32_t distance = 1;
      for (std::string_view at = path; !at.empty(); ++distance) {
        Directory& above = directories_[at = ParentOf(at)];
        if (above.below != nullptr && above.below->seconds() > latest->seconds()) continue;
        above.below = latest;
        above.distance = distance;
      }
    }
  }

  std::optional<std::string_view> FindDirectory(InodeId id) const {
    for (const auto& [path, directory] : directories_) {
      if (NumberOf(path) == id) return path;
    }
    return std::nullopt;
  }

  std::optional<pb::Attributes> FindLink(InodeId id) const {
    for (const auto& [path, directory] : directories_) {
      for (const auto& [name, snapshot] : LinksIn(directory)) {
        if (NumberOfLink(path, name, *snapshot) == id) return DescribeLink(path, name, *snapshot);
      }
    }
    return std::nullopt;
  }

  absl::StatusOr<pb::Attributes> Describe(std::string_view path) const {
    const Directory& directory = directories_.at(path);
    const pb::Snapshot* latest = directory.own.empty() ? directory.below : directory.own.back();
    pb::Attributes attributes = MakeAttributes(NumberOf(path), S_IFDIR | kReadable,
                                               latest == nullptr ? 0 : latest->seconds());
    attributes.set_parent(Raw(path.empty() ? kSnapshotDirectoryInode : NumberOf(ParentOf(path))));
    attributes.set_subdirectories(UINT32_MAX);  // As in the snapshot directory.
    if (directory.below == nullptr) return attributes;
    ASSIGN_OR_RETURN(const pb::Guards guards, GuardsWithin(reader_, *directory.below, scope_));
    const auto guard = std::ranges::find(guards.directories(), directory.distance,
                                         &pb::Guards::Directory::distance);
    if (guard == guards.directories().end()) return attributes;
    attributes.set_mode(S_IFDIR | (guard->mode() & kReadable));
    attributes.set_uid(guard->uid());
    attributes.set_gid(guard->gid());
    if (guard->acl().empty()) return attributes;
    pb::Xattrs xattrs;
    xattrs.add_names(std::string(kAccessAcl));
    xattrs.add_values(guard->acl());
    attributes.set_xattrs(xattrs.SerializeAsString());
    return attributes;
  }

  absl::Status List(std::string_view path, const std::string& from, pb::Listing& listing) const {
    constexpr int kEntriesInPage = 1024;
    const std::map<std::string, const pb::Snapshot*> links = LinksIn(directories_.at(path));
    // The path of each subdirectory, and an empty one for each link.
    std::map<std::string, std::string_view> entries;
    for (const auto& [name, snapshot] : links) entries[name] = "";
    for (const auto& [other, directory] : directories_) {
      if (other.empty() || ParentOf(other) != path) continue;
      std::string name(other.substr(path.size() + 1));
      while (!entries.try_emplace(name, other).second) name += '_';
    }
    for (auto next = entries.lower_bound(from); next != entries.end(); ++next) {
      const auto& [name, subdirectory] = *next;
      if (listing.entries_size() == kEntriesInPage) {
        listing.set_next(name);
        break;
      }
      pb::Listing::Entry& entry = *listing.add_entries();
      entry.set_name(name);
      ASSIGN_OR_RETURN(*entry.mutable_attributes(), subdirectory.empty()
                                                        ? DescribeLink(path, name, *links.at(name))
                                                        : Describe(subdirectory));
    }
    return absl::OkStatus();
  }

 private:
  static constexpr uint32_t kReadable = 0555;

  // Of several snapshots in one second, the last gets the name.
  static std::map<std::string, const pb::Snapshot*> LinksIn(const Directory& directory) {
    std::map<std::string, const pb::Snapshot*> links;
    for (const pb::Snapshot* snapshot : directory.own) {
      links[absl::FormatTime("%Y-%m-%dT%H%M%SZ", absl::FromUnixSeconds(snapshot->seconds()),
                             absl::UTCTimeZone())] = snapshot;
    }
    if (!directory.own.empty()) links["latest"] = directory.own.back();
    return links;
  }

  static pb::Attributes MakeAttributes(InodeId id, uint32_t mode, int64_t seconds) {
    pb::Attributes attributes;
    attributes.set_inode(Raw(id));
    attributes.set_mode(mode);
    attributes.set_link_count(1);
    attributes.mutable_ctime()->set_seconds(seconds);
    *attributes.mutable_atime() = *attributes.mutable_mtime() = attributes.ctime();
    return attributes;
  }

  // The kernel caches a link's target, so another target needs another number.
  static InodeId NumberOfLink(std::string_view path, const std::string& name,
                              const pb::Snapshot& snapshot) {
    return NumberOf(fmt::format("{}/{}//{}", path, name, snapshot.name()));
  }

  static pb::Attributes DescribeLink(std::string_view path, const std::string& name,
                                     const pb::Snapshot& snapshot) {
    pb::Attributes link = MakeAttributes(NumberOfLink(path, name, snapshot), S_IFLNK | ACCESSPERMS,
                                         snapshot.seconds());
    for (auto levels = std::ranges::count(path, '/'); levels >= 0; --levels)
      *link.mutable_link_target() += "../";
    *link.mutable_link_target() += snapshot.name();
    return link;
  }

  const Reader& reader_;
  const Scope scope_;
  const SnapshotCatalog::Ptr catalog_;
  std::map<std::string_view, Directory> directories_ = {{"", {}}};
};

}  // namespace

absl::StatusOr<std::optional<pb::Attributes>> DescribeByDate(const Reader& reader, Scope scope,
                                                             InodeId id) {
  ASSIGN_OR_RETURN(auto catalog, SnapshotCatalog::Of(reader));
  const ByDateTree tree(reader, scope, std::move(catalog));
  if (const auto path = tree.FindDirectory(id)) return tree.Describe(*path);
  return tree.FindLink(id);
}

absl::Status ListByDate(const Reader& reader, Scope scope, InodeId directory,
                        const std::string& from, pb::Listing& listing) {
  ASSIGN_OR_RETURN(auto catalog, SnapshotCatalog::Of(reader));
  const ByDateTree tree(reader, scope, std::move(catalog));
  listing.set_directory(Raw(directory));
  const auto path = tree.FindDirectory(directory);
  return path ? tree.List(*path, from, listing) : absl::OkStatus();
}

}  // namespace evenfs::server
