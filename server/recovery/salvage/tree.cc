// Salvages the directory tree. It walks down from the root and from each snapshot, and then links
// every inode that it has not reached into lost+found, or into a new snapshot.
#include <sys/stat.h>
#include <unistd.h>

#include <climits>
#include <set>

#include "absl/container/flat_hash_set.h"
#include "common/base/clock.h"
#include "server/namespace/links.h"
#include "server/namespace/paths.h"
#include "server/recovery/salvage/salvage.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

class TreeSalvage {
 public:
  TreeSalvage(ScratchStore& store, InodeId spare_inode, SalvageReport& report)
      : store_(store), lost_and_found_(spare_inode), report_(report) {}

  absl::Status Run() {
    RETURN_IF_ERROR(MakeMissingDirectories());
    RETURN_IF_ERROR(Walk(kRootInode, kRootInode).status());
    RETURN_IF_ERROR(store_.Revise<pb::Snapshot>(
        keys::kAllSnapshots, [&](auto, pb::Snapshot& snapshot) { return WalkSnapshot(snapshot); }));
    // Directories that no entry leads to are adopted first, so that their subtrees stay intact. Any
    // directories that are still unreached after that form a cycle.
    for (const bool even_with_entry : {false, true}) {
      RETURN_IF_ERROR(ForEachUnlinked([&](const pb::InodeRecord& record) {
        const InodeId id{record.attributes().inode()};
        if (!S_ISDIR(record.attributes().mode()) || (has_entry_.contains(id) && !even_with_entry))
          return absl::OkStatus();
        return IsInSnapshot(id) ? AdoptAsSnapshot(id) : Adopt(id);
      }));
    }
    RETURN_IF_ERROR(ForEachUnlinked([&](const pb::InodeRecord& record) {
      const InodeId id{record.attributes().inode()};
      // Drop a file that was deleted while open, and a snapshot's file, which cannot exist outside
      // a snapshot.
      const bool is_wanted = record.orphan_of().empty() && !IsInSnapshot(id);
      return is_wanted ? Adopt(id) : store_.Delete(keys::Inode(id));
    }));
    const auto path_of = [&](const Place& place) {
      return (Path(PathOf(store_, place.first)) / place.second).string();
    };
    std::ranges::transform(incomplete_, std::back_inserter(report_.incomplete), path_of);
    std::ranges::transform(lost_, std::back_inserter(report_.lost), path_of);
    return absl::OkStatus();
  }

 private:
  using Place = std::pair<InodeId, std::string>;

  static void Note(Place place, std::vector<Place>& list, uint64_t& count) {
    if (++count <= SalvageReport::kMaxListed) list.push_back(std::move(place));
  }

  absl::Status MakeDirectory(InodeId id) {
    pb::InodeRecord record;
    pb::Attributes& attributes = *record.mutable_attributes();
    attributes.set_inode(Raw(id));
    attributes.set_mode(S_IFDIR | S_IRWXU);
    attributes.set_uid(geteuid());
    attributes.set_gid(getegid());
    attributes.mutable_ctime()->set_seconds(SecondsNow());
    *attributes.mutable_atime() = *attributes.mutable_mtime() = attributes.ctime();
    return store_.Put(keys::Inode(id), record);
  }

  absl::Status MakeIfMissing(InodeId directory) {
    ASSIGN_OR_RETURN(const auto stored, store_.Get(keys::Inode(directory)));
    return stored ? absl::OkStatus() : MakeDirectory(directory);
  }

  // Creates the root, and every directory that has entries but no inode. Also notes the directories
  // that some entry leads to.
  absl::Status MakeMissingDirectories() {
    RETURN_IF_ERROR(MakeIfMissing(kRootInode));
    RETURN_IF_ERROR(store_.Revise<pb::EntryRecord>(
        keys::kAllEntries, [&](auto key, auto&) -> absl::StatusOr<bool> {
          RETURN_IF_ERROR(MakeIfMissing(keys::OwnerOf(key)));
          return true;
        }));
    return store_.ForEach<pb::EntryRecord>(
        keys::kAllEntries, "", [&](const pb::EntryRecord& entry) -> absl::StatusOr<bool> {
          ASSIGN_OR_RETURN(const auto child,
                           store_.Find<pb::InodeRecord>(keys::Inode(InodeId{entry.inode()})));
          if (child && S_ISDIR(child->attributes().mode()))
            has_entry_.insert(InodeId{entry.inode()});
          return true;
        });
  }

  absl::Status ForEachUnlinked(const std::function<absl::Status(const pb::InodeRecord&)>& visit) {
    return store_.Scan(keys::kAllInodes, "",
                       [&](std::string_view key, std::string_view) -> absl::StatusOr<bool> {
                         // Read the inode again, since it may have been linked after the scan
                         // began.
                         ASSIGN_OR_RETURN(const auto record, store_.Require<pb::InodeRecord>(key));
                         if (record.attributes().link_count() == 0) RETURN_IF_ERROR(visit(record));
                         return true;
                       });
  }

  absl::StatusOr<std::string> FreeName(InodeId directory, const std::string& name,
                                       const std::string& suffix) const {
    for (int attempt = 1;; ++attempt) {
      std::string trial =
          WithSuffix(name, attempt == 1 ? suffix : fmt::format("{}.{}", suffix, attempt));
      ASSIGN_OR_RETURN(const auto taken, store_.Get(keys::Entry(directory, trial)));
      if (!taken) return trial;
    }
  }

  // Adds the entry, and updates the counts in both inodes. An incomplete file's name gets a suffix.
  // Stores `child`, and leaves `directory` for the caller to store.
  absl::Status Link(pb::Attributes& directory, std::string name, pb::InodeRecord& child) {
    pb::Attributes& inode = *child.mutable_attributes();
    const InodeId id{inode.inode()};
    const InodeId parent{directory.inode()};
    ASSIGN_OR_RETURN(const auto incomplete, store_.Get(IncompleteKey(id)));
    if (incomplete) {
      RETURN_IF_ERROR(store_.Delete(keys::Entry(parent, name)));
      ASSIGN_OR_RETURN(name, FreeName(parent, name, std::string(kIncompleteSuffix)));
      Note({parent, name}, incomplete_, report_.incomplete_count);
    }
    child.clear_orphan_of();
    RETURN_IF_ERROR(links_.Add(directory, name, inode));
    return store_.Put(keys::Inode(id), child);
  }

  // Links everything below `top`. Returns the number of inodes newly reached, including `top`.
  absl::StatusOr<uint64_t> Walk(InodeId top, InodeId parent_of_top) {
    uint64_t inodes = 1;
    for (std::vector<std::pair<InodeId, InodeId>> left = {{top, parent_of_top}}; !left.empty();) {
      const InodeId id = left.back().first;
      const InodeId parent = left.back().second;
      left.pop_back();
      ASSIGN_OR_RETURN(auto record, store_.Require<pb::InodeRecord>(keys::Inode(id)));
      pb::Attributes& directory = *record.mutable_attributes();
      Links::Reset(directory);
      Links::MakeRoot(directory, parent);
      RETURN_IF_ERROR(store_.Put(keys::Inode(id), record));
      const std::string prefix = keys::Entry(id);
      const auto visit = [&](std::string_view key,
                             const pb::EntryRecord& entry) -> absl::StatusOr<bool> {
        const std::string name(key.substr(prefix.size()));
        ASSIGN_OR_RETURN(auto child,
                         store_.Find<pb::InodeRecord>(keys::Inode(InodeId{entry.inode()})));
        if (!child) Note({id, name}, lost_, report_.lost_count);
        // A directory that is linked already was moved during a gap. Its second entry is dropped.
        if (!child || (S_ISDIR(child->attributes().mode()) && child->attributes().link_count() > 0))
          return false;
        if (child->attributes().link_count() == 0) ++inodes;
        if (S_ISDIR(child->attributes().mode())) left.emplace_back(InodeId{entry.inode()}, id);
        RETURN_IF_ERROR(Link(directory, name, *child));
        return true;
      };
      RETURN_IF_ERROR(store_.Revise<pb::EntryRecord>(prefix, visit));
      RETURN_IF_ERROR(store_.Put(keys::Inode(id), record));
    }
    return inodes;
  }

  // Returns false if the snapshot's root is lost, so that nothing of the snapshot is left.
  absl::StatusOr<bool> WalkSnapshot(pb::Snapshot& snapshot) {
    if (snapshot.has_tree()) return true;
    const InodeId root{snapshot.root()};
    ASSIGN_OR_RETURN(const auto stored, store_.Get(keys::Inode(root)));
    if (!stored) {
      Note({kRootInode, fmt::format("{}/{}", kSnapshotDirectoryName, snapshot.name())}, lost_,
           report_.lost_count);
      return false;
    }
    const uint64_t faults = report_.incomplete_count + report_.lost_count;
    ASSIGN_OR_RETURN(const uint64_t inodes, Walk(root, kSnapshotDirectoryInode));
    const bool whole =
        inodes == snapshot.inodes() && faults == report_.incomplete_count + report_.lost_count;
    if (!whole) snapshot.set_incomplete(true);
    if (!whole) snapshot.set_name(WithSuffix(snapshot.name(), kIncompleteSuffix));
    if (!snapshot_names_.insert(snapshot.name()).second)
      snapshot.set_name(WithSuffix(snapshot.name(), fmt::format(".{}", snapshot.root())));
    snapshot.set_inodes(inodes);
    if (!whole) {
      Note({kRootInode, fmt::format("{}/{}", kSnapshotDirectoryName, snapshot.name())}, incomplete_,
           report_.incomplete_count);
    }
    return true;
  }

  // Makes a snapshot of a tree whose snapshot record is lost. It is named as incomplete, since
  // there is nothing to check it against. Only admins can see it.
  absl::Status AdoptAsSnapshot(InodeId root) {
    pb::Snapshot snapshot;
    snapshot.set_root(Raw(root));
    snapshot.set_incomplete(true);
    snapshot.set_name(fmt::format("salvaged-{}", Raw(root) & ~kSnapshotBit));
    snapshot.set_path("/" + snapshot.name());
    snapshot.set_seconds(SecondsNow());
    snapshot.add_ancestors(Raw(kRootInode));
    RETURN_IF_ERROR(WalkSnapshot(snapshot).status());
    return store_.Put(keys::Snapshot(root), snapshot);
  }

  absl::Status AddEntry(InodeId directory, const std::string& name, InodeId id) {
    ASSIGN_OR_RETURN(auto parent, store_.Require<pb::InodeRecord>(keys::Inode(directory)));
    ASSIGN_OR_RETURN(auto child, store_.Require<pb::InodeRecord>(keys::Inode(id)));
    RETURN_IF_ERROR(Link(*parent.mutable_attributes(), name, child));
    RETURN_IF_ERROR(store_.Put(keys::Inode(directory), parent));
    return S_ISDIR(child.attributes().mode()) ? Walk(id, directory).status() : absl::OkStatus();
  }

  absl::Status Adopt(InodeId id) {
    if (report_.found_count++ == 0) {
      ASSIGN_OR_RETURN(const std::string name, FreeName(kRootInode, "lost+found", ""));
      report_.found_directory = "/" + name;
      RETURN_IF_ERROR(MakeDirectory(lost_and_found_));
      RETURN_IF_ERROR(AddEntry(kRootInode, name, lost_and_found_));
    }
    return AddEntry(lost_and_found_, std::to_string(Raw(id)), id);
  }

  ScratchStore& store_;
  const Links links_{std::bind_front(&ScratchStore::Set, &store_)};
  const InodeId lost_and_found_;
  SalvageReport& report_;
  absl::flat_hash_set<InodeId> has_entry_;
  std::set<std::string> snapshot_names_;
  std::vector<Place> incomplete_;
  std::vector<Place> lost_;
};

}  // namespace

absl::Status SalvageTree(ScratchStore& store, InodeId spare_inode, SalvageReport& report) {
  return TreeSalvage(store, spare_inode, report).Run();
}

}  // namespace evenfs::server
