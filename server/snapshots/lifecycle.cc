#include "server/snapshots/lifecycle.h"

#include "common/base/clock.h"
#include "common/text/dates.h"
#include "common/text/text.h"
#include "server/auth/confined_marks.h"
#include "server/namespace/confinement.h"
#include "server/namespace/guards.h"
#include "server/namespace/paths.h"
#include "server/namespace/snapshot_directory.h"
#include "server/snapshots/allowances.h"
#include "server/snapshots/policies.h"
#include "server/snapshots/shared/block_writer.h"
#include "server/snapshots/shared/freezer.h"
#include "server/snapshots/shared/records.h"
#include "server/snapshots/tree_copy.h"
#include "server/store/request_log.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

absl::Status RemoveSnapshot(Transaction& transaction, const pb::Snapshot& snapshot) {
  NoteSnapshotChange(transaction);
  if (snapshot.has_tree()) return RemoveSharedSnapshot(transaction, snapshot);
  transaction.Delete(keys::Snapshot(InodeId{snapshot.root()}));
  transaction.Mark(keys::DetachedTree(InodeId{snapshot.root()}));
  return absl::OkStatus();
}

// Finds the directory to take a snapshot of, and describes it in `snapshot`.
absl::StatusOr<pb::InodeRecord> FindOrigin(const Reader& view, Scope scope,
                                           const pb::Subject& directory, pb::Snapshot& snapshot) {
  RETURN_IF_ERROR(Confinement(view, scope).Check(directory));
  ASSIGN_OR_RETURN(pb::InodeRecord top, FindDirectory(view, directory));
  RETURN_IF_ERROR(CheckNotInSnapshot(top));
  snapshot.set_path(PathOf(view, InodeId{top.attributes().inode()}));
  if (snapshot.path().size() > kMaxSnapshotPathLength || !snapshot.path().starts_with('/'))
    return absl::InvalidArgumentError(
        "the directory's path is too long; snapshot a directory above it");
  for (InodeId at{top.attributes().inode()}; at != kRootInode;) {
    snapshot.add_ancestors(Raw(at));
    ASSIGN_OR_RETURN(const auto entry, FirstEntryOf(view, at));
    if (!entry) return absl::DataLossError("a directory has no name; run 'evenfs fsck'");
    at = entry->first;
    ASSIGN_OR_RETURN(const auto parent, view.Require<pb::InodeRecord>(keys::Inode(at)));
    for (const std::string& name : parent.turn().unfinished()) {
      if (name.empty() || name == entry->second) snapshot.set_incomplete(true);
    }
  }
  snapshot.add_ancestors(Raw(kRootInode));
  ASSIGN_OR_RETURN(*snapshot.mutable_guards(), CurrentGuards(view, snapshot));
  return top;
}

// One snapshot that is being taken. The caller holds the lock, and has pinned all chunks.
struct Taking {
  // Describes the directory in `snapshot`, and checks that the snapshot may be taken.
  absl::StatusOr<pb::InodeRecord> Admit(const Reader& view, pb::Snapshot& snapshot) const {
    ASSIGN_OR_RETURN(pb::InodeRecord top, FindOrigin(view, scope, directory, snapshot));
    ASSIGN_OR_RETURN(const auto catalog, SnapshotCatalog::Of(view));
    ASSIGN_OR_RETURN(const auto policies, ReadPolicies(view));
    const int64_t now = absl::ToUnixSeconds(metadata.now().latest);
    RETURN_IF_ERROR(
        CheckAllowance(*catalog, policies, snapshot, snapshot.locked_until_seconds() - now));
    ASSIGN_OR_RETURN(const auto counters, view.Require<pb::VolumeCounters>(keys::kVolumeCounters));
    snapshot.set_next_chunk(counters.next_chunk());
    return top;
  }

  absl::Status Publish(Transaction& transaction, const Reader& view,
                       const pb::Snapshot& snapshot) const {
    RETURN_IF_ERROR(MarkForSnapshot(transaction, view, InodeId{snapshot.ancestors(0)}));
    NoteSnapshotChange(transaction);
    if (CountsAsBackup(snapshot))
      RETURN_IF_ERROR(NoteBackup(transaction, snapshot.path(), AsBackup(snapshot)));
    return logged.Record(transaction, snapshot);
  }

  // Copies every inode, as a volume does that older programs may use.
  absl::Status Copy(pb::Snapshot& snapshot) const {
    const std::unique_ptr<Reader> view = metadata.Snapshot();
    ASSIGN_OR_RETURN(const pb::InodeRecord top, Admit(*view, snapshot));
    ASSIGN_OR_RETURN(const CopiedTree tree, CopyTree(metadata, tree_copy_lock, *view, top,
                                                     {.frozen = true, .cancelled = cancelled}));
    snapshot.set_root(Raw(tree.root));
    snapshot.set_inodes(tree.inodes);
    if (tree.has_unfinished_backup) snapshot.set_incomplete(true);
    snapshot.set_logical_bytes(tree.logical_bytes);
    return metadata.Commit([&](Transaction& transaction) {
      transaction.Delete(keys::DetachedTree(tree.root));
      transaction.Put(keys::Snapshot(tree.root), snapshot);
      return Publish(transaction, *view, snapshot);
    });
  }

  absl::Status Share(pb::Snapshot& snapshot) const {
    pb::Snapshot trial = snapshot;  // A request that is refused commits nothing.
    RETURN_IF_ERROR(Admit(*metadata.Snapshot(), trial).status());
    RETURN_IF_ERROR(metadata.Commit([&](Transaction& transaction) {
      tree_copy_lock.KeepBlocks();
      snapshot.set_number(transaction.counters().snapshots_begun() + 1);
      transaction.counters().set_snapshots_begun(snapshot.number());
      return absl::OkStatus();
    }));
    const std::unique_ptr<Reader> view = metadata.Snapshot();
    ASSIGN_OR_RETURN(const pb::InodeRecord top, Admit(*view, snapshot));
    ASSIGN_OR_RETURN(const auto catalog, SnapshotCatalog::Of(*view));
    const pb::Snapshot* earlier = &pb::Snapshot::default_instance();
    uint64_t first_new_chunk = 0;
    for (const pb::Snapshot* each : catalog->all()) {
      if (each->ancestors(0) != top.attributes().inode()) continue;
      if (each->number() > earlier->number()) earlier = each;
      first_new_chunk = std::max(first_new_chunk, each->next_chunk());
    }
    AddedData added(*view, ChunkId{first_new_chunk});
    BlockWriter writer(metadata, *view, cancelled, &added);
    ASSIGN_OR_RETURN(*snapshot.mutable_tree(), FreezeTree(*view, top, *earlier, writer));
    snapshot.set_added_bytes(added.bytes());
    if (snapshot.tree().unfinished_backup()) snapshot.set_incomplete(true);
    return writer.Commit([&](Transaction& transaction) {
      RETURN_IF_ERROR(AddSharedSnapshot(transaction, snapshot));
      return Publish(transaction, *view, snapshot);
    });
  }

  Metadata& metadata;
  TreeCopyLock& tree_copy_lock;
  Scope scope;
  const pb::Subject& directory;
  const RequestLogEntry& logged;
  const std::function<bool()>& cancelled;
};

}  // namespace

void NoteSnapshotChange(Transaction& transaction) {
  transaction.counters().set_snapshots_changed(transaction.counters().last_commit() + 1);
}

absl::Status CheckSnapshotName(const std::string& name, size_t longest) {
  if (name.find('/') != std::string::npos)
    return Error(Code::kInvalidArgument,
                 "the name '{}' has a slash, but it must be that of one directory in .snapshots",
                 name);
  if (!Normalize(name).empty() && name.size() <= longest && name != "." && name != ".." &&
      IsPrintable(name))
    return absl::OkStatus();
  return Error(Code::kInvalidArgument,
               "the name must be printable text of 1 to {} bytes, and not . or ..", longest);
}

absl::StatusOr<int64_t> EndOf(const pb::Lock& lock, const DateRange& date) {
  if (lock.until_seconds() == 0 && lock.for_seconds() == 0) return 0;
  const int64_t now = absl::ToUnixSeconds(date.latest);
  if (lock.for_seconds() > kCenturySeconds || lock.until_seconds() > now + kCenturySeconds)
    return absl::InvalidArgumentError(
        "a lock can never be shortened, and so may last 100 years at most");
  const int64_t end =
      std::max(lock.until_seconds(), lock.for_seconds() > 0 ? now + lock.for_seconds() : 0);
  if (end > SecondsNow()) return end;
  return Error(Code::kInvalidArgument, "the lock would have ended already, because it is {} now",
               FormatDate(SecondsNow()));
}

absl::StatusOr<pb::Snapshot> TakeSnapshot(Metadata& metadata, Pins& pins,
                                          TreeCopyLock& tree_copy_lock,
                                          const SnapshotCreator& creator,
                                          const pb::CreateSnapshotRequest& request,
                                          const std::function<bool()>& cancelled) {
  RETURN_IF_ERROR(CheckSnapshotName(request.name()));
  // It would hide that directory from every mount, and could pass for other clients' history.
  if (!creator.client.empty() && request.name() == kByDateName)
    return Error(Code::kInvalidArgument, "the name '{}' is reserved; choose another", kByDateName);
  if (request.seconds() < 0 || request.seconds() > SecondsNow())
    return absl::InvalidArgumentError("a snapshot's time cannot lie in the future");
  ASSIGN_OR_RETURN(const auto guard, tree_copy_lock.Acquire(cancelled));
  const RequestLogEntry logged(creator.scope, request);
  ASSIGN_OR_RETURN(const auto taken, logged.Find<pb::Snapshot>(*metadata.Snapshot()));
  // A schedule that is set again repeats an old turn's request, and wants the snapshot taken again.
  if (taken && creator.schedule.empty()) return *taken;
  ASSIGN_OR_RETURN(const auto others, SnapshotCatalog::Of(*metadata.Snapshot()));
  if (const pb::Snapshot* same = others->Find(request.name())) {
    // This is a schedule's repeat, or the first try went to an older server, which keeps no log.
    if (same->request_id() == request.request_id() && IsVisible(*same, creator.scope)) return *same;
    return Error(Code::kAlreadyExists, "a snapshot is called '{}' already; choose another name",
                 request.name());
  }
  pb::Snapshot snapshot;
  snapshot.set_name(request.name());
  snapshot.set_request_id(request.request_id());
  snapshot.set_schedule(creator.schedule);
  snapshot.set_client(creator.client);
  snapshot.set_seconds(request.seconds() != 0 ? request.seconds() : SecondsNow());
  ASSIGN_OR_RETURN(const int64_t lock_end, EndOf(request.lock(), metadata.now()));
  snapshot.set_locked_until_seconds(lock_end);
  const Taking taking{metadata, tree_copy_lock, creator.scope, request.directory(),
                      logged,   cancelled};
  const bool shares = metadata.features().Get().Has(kSharedSnapshotsFeature);
  RETURN_IF_ERROR(
      pins.WithAllPinned([&] { return shares ? taking.Share(snapshot) : taking.Copy(snapshot); }));
  return snapshot;
}

absl::StatusOr<pb::Snapshot> LockSnapshot(Transaction& transaction,
                                          const pb::LockSnapshotRequest& request) {
  ASSIGN_OR_RETURN(pb::Snapshot snapshot, FindSnapshot(transaction, request.name()));
  ASSIGN_OR_RETURN(const int64_t end, EndOf(request.lock(), transaction.now()));
  if (end < snapshot.locked_until_seconds())
    return Error(Code::kFailedPrecondition, "{} is locked until {}, and nobody can shorten that",
                 snapshot.name(), FormatDate(snapshot.locked_until_seconds()));
  snapshot.set_locked_until_seconds(end);
  NoteSnapshotChange(transaction);
  transaction.Put(keys::Snapshot(InodeId{snapshot.root()}), snapshot);
  return snapshot;
}

absl::Status DeleteSnapshot(Transaction& transaction, InodeId root) {
  ASSIGN_OR_RETURN(auto snapshot, transaction.Find<pb::Snapshot>(keys::Snapshot(root)));
  // The snapshot may have been given a new root since the caller listed it.
  if (!snapshot) {
    RETURN_IF_ERROR(
        transaction.ForEach<pb::Snapshot>(keys::kAllSnapshots, "", [&](const pb::Snapshot& each) {
          if (each.first_root() == Raw(root) && root != kNoInode) snapshot = each;
          return !snapshot;
        }));
  }
  if (!snapshot) return absl::OkStatus();
  if (const int64_t end = snapshot->locked_until_seconds();
      IsLocked(*snapshot, transaction.now())) {
    return Error(Code::kFailedPrecondition,
                 "{} is locked until {}, and nobody can delete it before{}", snapshot->name(),
                 FormatDate(end),
                 end > SecondsNow() ? ""
                                    : "; the server's clock has only just jumped past that, or the "
                                      "server was off, so try again in twelve hours");
  }
  return RemoveSnapshot(transaction, *snapshot);
}

absl::Status ReplaceSnapshotTree(Transaction& transaction, pb::Snapshot snapshot,
                                 const pb::TreeRef& tree) {
  RETURN_IF_ERROR(RemoveSnapshot(transaction, snapshot));
  if (snapshot.first_root() == 0) snapshot.set_first_root(snapshot.root());
  snapshot.clear_number();  // The change marks say nothing about how the new tree differs.
  *snapshot.mutable_tree() = tree;
  return AddSharedSnapshot(transaction, snapshot);
}

bool IsLocked(const pb::Snapshot& snapshot, const DateRange& now) {
  return snapshot.locked_until_seconds() > absl::ToUnixSeconds(now.earliest);
}

}  // namespace evenfs::server
