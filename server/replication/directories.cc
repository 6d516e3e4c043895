#include "server/replication/directories.h"

#include <sys/stat.h>

#include <ranges>

#include "common/base/xattr_names.h"
#include "common/text/volume_path.h"
#include "server/auth/confined_marks.h"
#include "server/namespace/links.h"
#include "server/namespace/new_directory.h"
#include "server/namespace/paths.h"
#include "server/namespace/place.h"
#include "server/replication/records.h"
#include "server/snapshots/lifecycle.h"
#include "server/snapshots/tree_copy.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

absl::StatusOr<pb::InodeRecord> RequireDirectory(const Reader& reader, InodeId id) {
  pb::Subject subject;
  subject.set_inode(Raw(id));
  return FindDirectory(reader, subject);
}

absl::Status ChangeDirectory(
    const LiveTree& tree, InodeId id,
    const std::function<absl::Status(Transaction&, pb::InodeRecord&)>& change) {
  return tree.leases.RunExclusively(UnitOf(id), tree.cancelled, [&] {
    return tree.metadata.Commit([&](Transaction& transaction) {
      ASSIGN_OR_RETURN(pb::InodeRecord directory, RequireDirectory(transaction, id));
      RETURN_IF_ERROR(change(transaction, directory));
      transaction.Put(keys::Inode(id), directory);
      return absl::OkStatus();
    });
  });
}

absl::Status NoteIfEmpty(Metadata& metadata, InodeId id) {
  return metadata.Commit([&](Transaction& transaction) {
    ASSIGN_OR_RETURN(pb::InodeRecord directory, RequireDirectory(transaction, id));
    if (directory.attributes().entries() > 0 || directory.awaits_content()) return absl::OkStatus();
    directory.set_awaits_content(true);
    transaction.Put(keys::Inode(id), directory);
    return absl::OkStatus();
  });
}

absl::StatusOr<InodeId> FindOrAddChild(const LiveTree& tree, InodeId parent,
                                       const std::string& name) {
  ASSIGN_OR_RETURN(InodeId child, FollowNames(*tree.metadata.Snapshot(), parent, {&name, 1}));
  if (child != kNoInode) return child;
  RETURN_IF_ERROR(tree.leases.RunExclusively(UnitOf(parent), tree.cancelled, [&] {
    return tree.metadata.Commit([&](Transaction& transaction) {
      ASSIGN_OR_RETURN(child, FollowNames(transaction, parent, {&name, 1}));
      if (child != kNoInode) return absl::OkStatus();
      ASSIGN_OR_RETURN(const pb::InodeRecord made, AddDirectory(transaction, parent, name, 0755));
      child = InodeId{made.attributes().inode()};
      return absl::OkStatus();
    });
  }));
  return child;
}

void TakeOverAttributes(const pb::Attributes& from, pb::Attributes& to) {
  to.set_mode(from.mode());
  to.set_uid(from.uid());
  to.set_gid(from.gid());
  to.set_xattrs(from.xattrs());
  to.set_source_stamp(from.source_stamp());
  *to.mutable_atime() = from.atime();
  *to.mutable_mtime() = from.mtime();
}

// A directory above the snapshot's may have no snapshot of its own, and must still keep out the
// users that it kept out at the source.
absl::Status ApplyGuards(const LiveTree& tree, const pb::Snapshot& snapshot) {
  for (const pb::Guards::Directory& guard : snapshot.guards().directories()) {
    if (guard.distance() == 0 ||
        guard.distance() + 1 >= static_cast<uint32_t>(snapshot.ancestors_size()))
      continue;
    const InodeId id{snapshot.ancestors(static_cast<int>(guard.distance()))};
    RETURN_IF_ERROR(ChangeDirectory(tree, id, [&](Transaction&, pb::InodeRecord& record) {
      if (!record.awaits_content()) return absl::OkStatus();
      pb::Attributes& directory = *record.mutable_attributes();
      directory.set_mode(S_IFDIR | (guard.mode() & ACCESSPERMS));
      directory.set_uid(guard.uid());
      directory.set_gid(guard.gid());
      if (guard.acl().empty()) return absl::OkStatus();
      pb::Xattrs xattrs;
      xattrs.add_names(std::string(kAccessAcl));
      xattrs.add_values(guard.acl());
      directory.set_xattrs(xattrs.SerializeAsString());
      return absl::OkStatus();
    }));
  }
  return absl::OkStatus();
}

// Moves the entries of a detached tree into live directories. What stays behind is garbage.
class Filling {
 public:
  explicit Filling(const LiveTree& tree) : tree_(tree) {}

  // The deepest directories go first, and each stops awaiting its content in its last commit.
  absl::Status Run(InodeId detached, InodeId live) {
    std::vector<Pair> pairs = {{detached, live}};
    for (size_t i = 0; i < pairs.size(); ++i) RETURN_IF_ERROR(FindPairsBelow(pairs[i], pairs));
    for (const Pair pair : pairs | std::views::reverse) {
      ASSIGN_OR_RETURN(const pb::InodeRecord whole,
                       RequireDirectory(*tree_.metadata.Snapshot(), pair.detached));
      for (std::optional<std::string> next = ""; next;) {
        RETURN_IF_ERROR(ChangeDirectory(
            tree_, pair.live, [&](Transaction& transaction, pb::InodeRecord& directory) {
              // The permissions come with the first entries, so that those are never open to all.
              TakeOverAttributes(whole.attributes(), *directory.mutable_attributes());
              ASSIGN_OR_RETURN(next,
                               MoveSome(transaction, pair, *next, *directory.mutable_attributes()));
              directory.set_awaits_content(next.has_value());
              ASSIGN_OR_RETURN(ConfinedMarker marker, ConfinedMarker::Make(transaction, Scope{}));
              return marker.MarkAround(pair.live);
            }));
      }
    }
    return absl::OkStatus();
  }

 private:
  struct Pair {
    InodeId detached{};
    InodeId live{};
  };

  // Adds the subdirectories that await their content, and that the detached tree has too. One with
  // rules of its own is left out, since the detached inodes have been counted under other rules.
  absl::Status FindPairsBelow(Pair pair, std::vector<Pair>& pairs) const {
    const std::unique_ptr<Reader> view = tree_.metadata.Snapshot();
    const std::string prefix = keys::Entry(pair.live);
    return view->Scan(
        prefix, "", [&](std::string_view key, std::string_view value) -> absl::StatusOr<bool> {
          ASSIGN_OR_RETURN(const auto entry, ParseRecord<pb::EntryRecord>(key, value));
          ASSIGN_OR_RETURN(const auto live,
                           view->Require<pb::InodeRecord>(keys::Inode(InodeId{entry.inode()})));
          const std::string name(key.substr(prefix.size()));
          ASSIGN_OR_RETURN(const InodeId other, FollowNames(*view, pair.detached, {&name, 1}));
          if (!live.awaits_content() || IsQuotaRoot(live.attributes()) || other == kNoInode)
            return true;
          ASSIGN_OR_RETURN(const auto detached, view->Require<pb::InodeRecord>(keys::Inode(other)));
          if (S_ISDIR(detached.attributes().mode()))
            pairs.push_back({other, InodeId{entry.inode()}});
          return true;
        });
  }

  // Returns the name at which to go on, or nullopt at the end.
  static absl::StatusOr<std::optional<std::string>> MoveSome(Transaction& transaction, Pair pair,
                                                             const std::string& from,
                                                             pb::Attributes& live) {
    constexpr int kEntriesInCommit = 4096;
    ASSIGN_OR_RETURN(pb::InodeRecord detached, RequireDirectory(transaction, pair.detached));
    const Links links(transaction);
    const std::string prefix = keys::Entry(pair.detached);
    std::optional<std::string> next;
    int seen = 0;
    const auto move = [&](std::string_view key, std::string_view value) -> absl::StatusOr<bool> {
      const std::string name(key.substr(prefix.size()));
      if (++seen > kEntriesInCommit || transaction.is_large()) next = name;
      ASSIGN_OR_RETURN(const auto taken, transaction.Get(keys::Entry(pair.live, name)));
      if (next || taken) return !next;
      ASSIGN_OR_RETURN(const auto entry, ParseRecord<pb::EntryRecord>(key, value));
      ASSIGN_OR_RETURN(auto child,
                       transaction.Require<pb::InodeRecord>(keys::Inode(InodeId{entry.inode()})));
      RETURN_IF_ERROR(
          links.Remove(*detached.mutable_attributes(), name, *child.mutable_attributes()));
      RETURN_IF_ERROR(links.Add(live, name, *child.mutable_attributes()));
      transaction.Put(keys::Inode(InodeId{entry.inode()}), child);
      return true;
    };
    RETURN_IF_ERROR(transaction.Scan(prefix, prefix + from, move));
    transaction.Put(keys::Inode(pair.detached), detached);
    return next;
  }

  const LiveTree& tree_;
};

}  // namespace

absl::StatusOr<std::vector<InodeId>> MakeDirectories(const LiveTree& tree,
                                                     const std::string& path) {
  if (path.size() > kMaxSnapshotPathLength)
    return absl::FailedPreconditionError("its path at the target would be too long");
  std::vector<InodeId> inodes = {kRootInode};
  RETURN_IF_ERROR(NoteIfEmpty(tree.metadata, kRootInode));
  for (const std::string& name : SplitPath(path)) {
    ASSIGN_OR_RETURN(const InodeId child, FindOrAddChild(tree, inodes.back(), name));
    RETURN_IF_ERROR(NoteIfEmpty(tree.metadata, inodes.emplace_back(child)));
  }
  return inodes;
}

absl::StatusOr<Scope> MapScope(const LiveTree& tree, const pb::MapScopeRequest& request) {
  constexpr size_t kMaxScopes = 20'000;
  if (request.scope() == 0) return Scope{};
  ASSIGN_OR_RETURN(const pb::Replication before,
                   FindReplication(*tree.metadata.Snapshot(), request.replication()));
  if (before.scopes().contains(request.scope())) return Scope{before.scopes().at(request.scope())};
  if (before.scopes().size() >= kMaxScopes)
    return Error(Code::kFailedPrecondition, "the source has over {} deduplication scopes",
                 kMaxScopes);
  InodeId directory = kRootInode;
  if (request.path().starts_with('/') && IsAtOrBelow(request.path(), before.source_path())) {
    ASSIGN_OR_RETURN(
        const auto inodes,
        MakeDirectories(tree, MovePath(request.path(), before.source_path(), before.path())));
    directory = inodes.back();
  }
  uint64_t scope = 0;
  RETURN_IF_ERROR(tree.metadata.Commit([&](Transaction& transaction) {
    ASSIGN_OR_RETURN(pb::Replication replication,
                     FindReplication(transaction, request.replication()));
    auto& scopes = *replication.mutable_scopes();
    if (!scopes.contains(request.scope())) {
      // A token for the root is not confined, so the root stands for no scope but 0.
      const bool is_taken =
          directory == kRootInode || std::ranges::any_of(scopes, [&](const auto& each) {
            return each.second == Raw(directory);
          });
      pb::VolumeCounters& counters = transaction.counters();
      scopes[request.scope()] = is_taken ? counters.next_inode() : Raw(directory);
      if (is_taken) counters.set_next_inode(counters.next_inode() + 1);
      transaction.Put(keys::Replication(replication.id()), replication);
    }
    scope = scopes.at(request.scope());
    return absl::OkStatus();
  }));
  return Scope{scope};
}

absl::StatusOr<bool> FillDirectory(const LiveTree& tree, Pins& pins, TreeCopyLock& tree_copy_lock,
                                   const pb::Snapshot& snapshot) {
  ASSIGN_OR_RETURN(const auto guard, tree_copy_lock.Acquire(tree.cancelled));
  const InodeId id{snapshot.ancestors(0)};
  ASSIGN_OR_RETURN(const auto live,
                   tree.metadata.Snapshot()->Find<pb::InodeRecord>(keys::Inode(id)));
  if (!live || !live->awaits_content()) return false;
  RETURN_IF_ERROR(ApplyGuards(tree, snapshot));
  CopiedTree copied;
  RETURN_IF_ERROR(pins.WithAllPinned([&] {
    const std::unique_ptr<Reader> view = tree.metadata.Snapshot();
    ASSIGN_OR_RETURN(const pb::InodeRecord top, RequireDirectory(*view, InodeId{snapshot.root()}));
    ASSIGN_OR_RETURN(copied, CopyTree(tree.metadata, tree_copy_lock, *view, top,
                                      {.label = InheritedRules::Of(live->attributes()),
                                       .cancelled = tree.cancelled}));
    return absl::OkStatus();
  }));
  RETURN_IF_ERROR(Filling(tree).Run(copied.root, id));
  return true;
}

}  // namespace evenfs::server
