#include <sys/stat.h>

#include "absl/container/flat_hash_set.h"
#include "common/base/lru_cache.h"
#include "server/maintenance/check/check.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

constexpr std::string_view kName = "name";

absl::Status CheckParents(CheckRun& run, const pb::InodeRecord& record) {
  const pb::Attributes& inode = record.attributes();
  const InodeId id{inode.inode()};
  const auto path = [&] { return run.PathOf(id); };
  uint64_t links = id == kRootInode ? 1 : 0;
  RETURN_IF_ERROR(run.Scan(keys::ParentsOf(id), [&](std::string_view key, std::string_view) {
    const auto [directory, name] = keys::ParseParentKey(key);
    ASSIGN_OR_RETURN(const auto entry,
                     run.reader().Find<pb::EntryRecord>(keys::Entry(directory, name)));
    if (entry && entry->inode() == Raw(id)) ++links;
    if (S_ISDIR(inode.mode())) {
      run.Compare(kName, path, "as its parent", inode.parent(), Raw(directory));
    }
    return absl::OkStatus();
  }));
  if (InodeId{inode.parent()} == kSnapshotDirectoryInode) {
    ASSIGN_OR_RETURN(const auto name, NameInSnapshotDirectory(run.reader(), id));
    if (name) ++links;
  }
  run.Compare(kName, path, "names", inode.link_count(), links);
  if (links > 0) return absl::OkStatus();
  ASSIGN_OR_RETURN(const auto held, run.reader().Get(keys::Orphan(record.orphan_of(), id)));
  if (!held) run.AddContradiction(kName, path(), "has no name, and no mount has it open");
  return absl::OkStatus();
}

// Finds out whether a directory is reachable from the root or from a snapshot. It caches the
// reachable ones, so that a deep tree is not climbed again from each of its levels.
class PathFinder {
 public:
  explicit PathFinder(const Reader& reader) : reader_(reader) {}

  absl::StatusOr<bool> HasPath(InodeId directory) {
    absl::flat_hash_set<InodeId> climbed;
    for (InodeId at = directory; at != kRootInode && known_.Find(at) == nullptr;) {
      if (!climbed.insert(at).second) return false;
      ASSIGN_OR_RETURN(const auto place, FirstEntryOf(reader_, at));
      if (place) {
        at = place->first;
        continue;
      }
      ASSIGN_OR_RETURN(const auto name, NameInSnapshotDirectory(reader_, at));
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

// Returns the number of entries that the directory has.
absl::StatusOr<uint64_t> CheckDirectory(CheckRun& run, PathFinder& paths,
                                        const pb::Attributes& directory) {
  const InodeId id{directory.inode()};
  const auto path = [&] { return run.PathOf(id); };
  const std::string prefix = keys::Entry(id);
  uint64_t entries = 0;
  uint64_t subdirectories = 0;
  const auto visit = [&](std::string_view key, const pb::EntryRecord& entry) {
    ++entries;
    const std::string_view name = key.substr(prefix.size());
    const InodeId child{entry.inode()};
    ASSIGN_OR_RETURN(const auto inode, run.reader().Find<pb::InodeRecord>(keys::Inode(child)));
    ASSIGN_OR_RETURN(const auto back, run.reader().Get(keys::Parent(child, id, name)));
    if (inode && S_ISDIR(inode->attributes().mode())) ++subdirectories;
    if (!inode || !back) {
      run.AddContradiction(kName, fmt::format("{}/{}", id == kRootInode ? "" : path(), name),
                           "leads to an inode that is missing, or does not know the name");
    }
    return absl::OkStatus();
  };
  RETURN_IF_ERROR(run.ForEach<pb::EntryRecord>(prefix, visit));
  run.Compare(kName, path, "entries", directory.entries(), entries);
  run.Compare(kName, path, "subdirectories", directory.subdirectories(), subdirectories);
  ASSIGN_OR_RETURN(const bool has_path, paths.HasPath(id));
  if (!has_path) run.AddContradiction(kName, path(), "is a directory that no path leads to");
  return entries;
}

}  // namespace

absl::Status CheckNamespace(CheckRun& run) {
  ASSIGN_OR_RETURN(const auto counters,
                   run.reader().Require<pb::VolumeCounters>(keys::kVolumeCounters));
  pb::VolumeCounters shared;
  RETURN_IF_ERROR(CheckSharedSnapshots(run, shared));
  uint64_t inodes = shared.inodes();
  uint64_t logical_bytes = shared.logical_bytes();
  uint64_t in_directories = 0;
  PathFinder paths(run.reader());
  const auto visit = [&](std::string_view key, const pb::InodeRecord& record) {
    const pb::Attributes& inode = record.attributes();
    if (keys::LastNumber(key) != inode.inode() ||
        (inode.inode() & ~kSnapshotBit) >= counters.next_inode()) {
      return absl::DataLossError("the inode has the wrong number");
    }
    ++inodes;
    logical_bytes += inode.size();
    if (S_ISDIR(inode.mode())) {
      ASSIGN_OR_RETURN(const uint64_t entries, CheckDirectory(run, paths, inode));
      in_directories += entries;
    }
    return CheckParents(run, record);
  };
  RETURN_IF_ERROR(run.ForEach<pb::InodeRecord>(keys::kAllInodes, visit));
  RETURN_IF_ERROR(run.ForEach<pb::Snapshot>(keys::kAllSnapshots, [&](auto,
                                                                     const pb::Snapshot& snapshot) {
    return run.reader().Require<pb::InodeRecord>(keys::Inode(InodeId{snapshot.root()})).status();
  }));
  const auto volume = [] { return "the volume"; };
  for (const std::string_view prefix : {keys::kAllEntries, keys::kAllParents}) {
    ASSIGN_OR_RETURN(const uint64_t count, run.Count(prefix));
    run.Compare(kName, volume, "names in directories", count, in_directories);
  }
  run.Compare("total", volume, "inodes", counters.inodes(), inodes);
  run.Compare("total", volume, "logical bytes", counters.logical_bytes(), logical_bytes);
  run.Compare("total", volume, "inodes in shared snapshots", counters.shared_inodes(),
              shared.inodes());
  run.Compare("total", volume, "tree blocks", counters.tree_blocks(), shared.tree_blocks());
  run.report().set_inodes(inodes);
  return absl::OkStatus();
}

}  // namespace evenfs::server
