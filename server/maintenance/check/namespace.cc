#include <sys/stat.h>

#include "absl/container/flat_hash_set.h"
#include "common/base/lru_cache.h"
#include "server/check/check.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

constexpr std::string_view kName = "name";

absl::Status CheckParents(Inspection& inspection, const pb::InodeRecord& record) {
  const pb::Attributes& inode = record.attributes();
  const InodeId id{inode.inode()};
  const auto path = [&] { return inspection.PathOf(id); };
  uint64_t names = id == kRootInode ? 1 : 0;
  RETURN_IF_ERROR(inspection.Scan(keys::ParentsOf(id), [&](std::string_view key, std::string_view) {
    const auto [directory, name] = keys::PlaceOfParent(key);
    ASSIGN_OR_RETURN(const auto entry,
                     inspection.reader().Find<pb::EntryRecord>(keys::Entry(directory, name)));
    if (entry && entry->inode() == Raw(id)) ++names;
    if (S_ISDIR(inode.mode())) {
      inspection.Compare(kName, path, "as its parent", inode.parent(), Raw(directory));
    }
    return absl::OkStatus();
  }));
  if (InodeId{inode.parent()} == kShelfInode) {
    ASSIGN_OR_RETURN(const auto name, NameOnShelf(inspection.reader(), id));
    if (name) ++names;
  }
  inspection.Compare(kName, path, "names", inode.names(), names);
  if (names > 0) return absl::OkStatus();
  ASSIGN_OR_RETURN(const auto held, inspection.reader().Get(keys::Orphan(record.orphan_of(), id)));
  if (!held) inspection.AddContradiction(kName, path(), "has no name, and no mount has it open");
  return absl::OkStatus();
}

// Finds out whether a path leads to a directory. It remembers those to which one does, so that a
// deep tree is not climbed again from each of its levels.
class PathFinder {
 public:
  explicit PathFinder(const Reader& reader) : reader_(reader) {}

  absl::StatusOr<bool> HasPath(InodeId directory) {
    absl::flat_hash_set<InodeId> climbed;
    for (InodeId at = directory; at != kRootInode && known_.Find(at) == nullptr;) {
      if (!climbed.insert(at).second) return false;
      ASSIGN_OR_RETURN(const auto place, FirstPlaceOf(reader_, at));
      if (place) {
        at = place->first;
        continue;
      }
      ASSIGN_OR_RETURN(const auto name, NameOnShelf(reader_, at));
      if (!name) return false;
      break;
    }
    for (const InodeId each : climbed) known_.Put(each, true);
    return true;
  }

 private:
  const Reader& reader_;
  LruCache<InodeId, bool> known_{262'144};
};

// Returns how many entries it has.
absl::StatusOr<uint64_t> CheckDirectory(Inspection& inspection, PathFinder& paths,
                                        const pb::Attributes& directory) {
  const InodeId id{directory.inode()};
  const auto path = [&] { return inspection.PathOf(id); };
  const std::string prefix = keys::Entry(id);
  uint64_t entries = 0;
  uint64_t subdirectories = 0;
  const auto visit = [&](std::string_view key, const pb::EntryRecord& entry) {
    ++entries;
    const std::string_view name = key.substr(prefix.size());
    const InodeId child{entry.inode()};
    ASSIGN_OR_RETURN(const auto inode,
                     inspection.reader().Find<pb::InodeRecord>(keys::Inode(child)));
    ASSIGN_OR_RETURN(const auto back, inspection.reader().Get(keys::Parent(child, id, name)));
    if (inode && S_ISDIR(inode->attributes().mode())) ++subdirectories;
    if (!inode || !back) {
      inspection.AddContradiction(kName, fmt::format("{}/{}", id == kRootInode ? "" : path(), name),
                                  "leads to an inode that is missing, or does not know the name");
    }
    return absl::OkStatus();
  };
  RETURN_IF_ERROR(inspection.ForEach<pb::EntryRecord>(prefix, visit));
  inspection.Compare(kName, path, "entries", directory.entries(), entries);
  inspection.Compare(kName, path, "subdirectories", directory.subdirectories(), subdirectories);
  ASSIGN_OR_RETURN(const bool has_path, paths.HasPath(id));
  if (!has_path) inspection.AddContradiction(kName, path(), "is a directory that no path leads to");
  return entries;
}

}  // namespace

absl::Status CheckNames(Inspection& inspection) {
  ASSIGN_OR_RETURN(const auto ledger, inspection.reader().Require<pb::Ledger>(keys::kLedger));
  uint64_t inodes = 0;
  uint64_t logical_bytes = 0;
  uint64_t in_directories = 0;
  PathFinder paths(inspection.reader());
  const auto visit = [&](std::string_view key, const pb::InodeRecord& record) {
    const pb::Attributes& inode = record.attributes();
    if (keys::LastNumber(key) != inode.inode() ||
        (inode.inode() & ~kFrozenBit) >= ledger.next_inode()) {
      return absl::DataLossError("the inode has the wrong number");
    }
    ++inodes;
    logical_bytes += inode.size();
    if (S_ISDIR(inode.mode())) {
      ASSIGN_OR_RETURN(const uint64_t entries, CheckDirectory(inspection, paths, inode));
      in_directories += entries;
    }
    return CheckParents(inspection, record);
  };
  RETURN_IF_ERROR(inspection.ForEach<pb::InodeRecord>(keys::kAllInodes, visit));
  RETURN_IF_ERROR(inspection.ForEach<pb::Snapshot>(
      keys::kAllSnapshots, [&](auto, const pb::Snapshot& snapshot) {
        return inspection.reader()
            .Require<pb::InodeRecord>(keys::Inode(InodeId{snapshot.root()}))
            .status();
      }));
  const auto volume = [] { return "the volume"; };
  for (const std::string_view prefix : {keys::kAllEntries, keys::kAllParents}) {
    ASSIGN_OR_RETURN(const uint64_t count, inspection.Count(prefix));
    inspection.Compare(kName, volume, "names in directories", count, in_directories);
  }
  inspection.Compare("total", volume, "inodes", ledger.inodes(), inodes);
  inspection.Compare("total", volume, "logical bytes", ledger.logical_bytes(), logical_bytes);
  inspection.report().set_inodes(inodes);
  return absl::OkStatus();
}

}  // namespace evenfs::server
