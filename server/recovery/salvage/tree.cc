// The salvage of the tree. It walks down from the root and from each snapshot, and gives whatever
// it has not come to a new name.
#include <sys/stat.h>
#include <unistd.h>

#include <climits>
#include <set>

#include "absl/container/flat_hash_set.h"
#include "common/base/clock.h"
#include "server/namespace/paths.h"
#include "server/salvage/salvage.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

constexpr std::string_view kIncompleteSuffix = ".incomplete";

std::string WithSuffix(const std::string& name, std::string_view suffix) {
  return name.substr(0, NAME_MAX - suffix.size()) + std::string(suffix);
}

class NameSalvage {
 public:
  NameSalvage(ScratchStore& store, InodeId spare_inode, SalvageReport& report)
      : store_(store), lost_and_found_(spare_inode), report_(report) {}

  absl::Status Run() {
    RETURN_IF_ERROR(MakeMissingDirectories());
    RETURN_IF_ERROR(Walk(kRootInode, kRootInode).status());
    RETURN_IF_ERROR(store_.Revise<pb::Snapshot>(
        keys::kAllSnapshots, [&](auto, pb::Snapshot& snapshot) { return WalkSnapshot(snapshot); }));
    // Those that no entry names go first, so that what lies below them stays there. Any that are
    // left after that name each other in a circle.
    for (const bool even_if_named : {false, true}) {
      RETURN_IF_ERROR(ForEachNameless([&](const pb::InodeRecord& record) {
        const InodeId id{record.attributes().inode()};
        if (!S_ISDIR(record.attributes().mode()) || (named_.contains(id) && !even_if_named))
          return absl::OkStatus();
        return IsFrozen(id) ? AdoptAsSnapshot(id) : Adopt(id);
      }));
    }
    RETURN_IF_ERROR(ForEachNameless([&](const pb::InodeRecord& record) {
      const InodeId id{record.attributes().inode()};
      // It had been deleted while it was open, or it is a snapshot's and cannot lie outside one.
      const bool is_wanted = record.orphan_of().empty() && !IsFrozen(id);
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
    if (++count <= SalvageReport::kMostListed) list.push_back(std::move(place));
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

  // Also notes which directories have an entry.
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
          if (child && S_ISDIR(child->attributes().mode())) named_.insert(InodeId{entry.inode()});
          return true;
        });
  }

  absl::Status ForEachNameless(const std::function<absl::Status(const pb::InodeRecord&)>& visit) {
    return store_.Scan(keys::kAllInodes, "",
                       [&](std::string_view key, std::string_view) -> absl::StatusOr<bool> {
                         // It may have been given a name since the scan began.
                         ASSIGN_OR_RETURN(const auto record, store_.Require<pb::InodeRecord>(key));
                         if (record.attributes().names() == 0) RETURN_IF_ERROR(visit(record));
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

  // Records the name, with a suffix if the file is incomplete, and counts it in both inodes.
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
    pb::EntryRecord entry;
    entry.set_inode(Raw(id));
    directory.set_entries(directory.entries() + 1);
    if (S_ISDIR(inode.mode())) directory.set_subdirectories(directory.subdirectories() + 1);
    inode.set_names(inode.names() + 1);
    child.clear_orphan_of();
    RETURN_IF_ERROR(store_.Put(keys::Entry(parent, name), entry));
    RETURN_IF_ERROR(store_.Set(keys::Parent(id, parent, name), ""));
    return store_.Put(keys::Inode(id), child);
  }

  // Returns how many inodes got their first name.
  absl::StatusOr<uint64_t> Walk(InodeId top, InodeId parent_of_top) {
    uint64_t inodes = 1;
    for (std::vector<std::pair<InodeId, InodeId>> left = {{top, parent_of_top}}; !left.empty();) {
      const InodeId id = left.back().first;
      const InodeId parent = left.back().second;
      left.pop_back();
      ASSIGN_OR_RETURN(auto record, store_.Require<pb::InodeRecord>(keys::Inode(id)));
      pb::Attributes& directory = *record.mutable_attributes();
      directory.set_names(1);
      directory.set_parent(Raw(parent));
      directory.clear_entries();
      directory.clear_subdirectories();
      RETURN_IF_ERROR(store_.Put(keys::Inode(id), record));
      const std::string prefix = keys::Entry(id);
      const auto visit = [&](std::string_view key,
                             const pb::EntryRecord& entry) -> absl::StatusOr<bool> {
        const std::string name(key.substr(prefix.size()));
        ASSIGN_OR_RETURN(auto child,
                         store_.Find<pb::InodeRecord>(keys::Inode(InodeId{entry.inode()})));
        if (!child) Note({id, name}, lost_, report_.lost_count);
        // A directory that has a name already was moved during a gap.
        if (!child || (S_ISDIR(child->attributes().mode()) && child->attributes().names() > 0))
          return false;
        if (child->attributes().names() == 0) ++inodes;
        if (S_ISDIR(child->attributes().mode())) left.emplace_back(InodeId{entry.inode()}, id);
        RETURN_IF_ERROR(Link(directory, name, *child));
        return true;
      };
      RETURN_IF_ERROR(store_.Revise<pb::EntryRecord>(prefix, visit));
      RETURN_IF_ERROR(store_.Put(keys::Inode(id), record));
    }
    return inodes;
  }

  // Says whether anything of it is left.
  absl::StatusOr<bool> WalkSnapshot(pb::Snapshot& snapshot) {
    const InodeId root{snapshot.root()};
    ASSIGN_OR_RETURN(const auto stored, store_.Get(keys::Inode(root)));
    if (!stored) {
      Note({kRootInode, fmt::format("{}/{}", kShelfName, snapshot.name())}, lost_,
           report_.lost_count);
      return false;
    }
    const uint64_t faults = report_.incomplete_count + report_.lost_count;
    ASSIGN_OR_RETURN(const uint64_t inodes, Walk(root, kShelfInode));
    const bool whole =
        inodes == snapshot.inodes() && faults == report_.incomplete_count + report_.lost_count;
    if (!whole) snapshot.set_name(WithSuffix(snapshot.name(), kIncompleteSuffix));
    if (!snapshot_names_.insert(snapshot.name()).second)
      snapshot.set_name(WithSuffix(snapshot.name(), fmt::format(".{}", snapshot.root())));
    snapshot.set_inodes(inodes);
    if (!whole) {
      Note({kRootInode, fmt::format("{}/{}", kShelfName, snapshot.name())}, incomplete_,
           report_.incomplete_count);
    }
    return true;
  }

  // Nothing says whether it is whole, so it is named as incomplete. Only admins get to see it.
  absl::Status AdoptAsSnapshot(InodeId root) {
    pb::Snapshot snapshot;
    snapshot.set_root(Raw(root));
    snapshot.set_name(fmt::format("salvaged-{}", Raw(root) & ~kFrozenBit));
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
  const InodeId lost_and_found_;
  SalvageReport& report_;
  absl::flat_hash_set<InodeId> named_;
  std::set<std::string> snapshot_names_;
  std::vector<Place> incomplete_;
  std::vector<Place> lost_;
};

}  // namespace

absl::Status SalvageNames(ScratchStore& store, InodeId spare_inode, SalvageReport& report) {
  return NameSalvage(store, spare_inode, report).Run();
}

}  // namespace evenfs::server
