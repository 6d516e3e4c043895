#include "server/snapshots/lifecycle.h"

#include "common/text/dates.h"
#include "common/text/text.h"
#include "server/namespace/confinement.h"
#include "server/namespace/paths.h"
#include "server/namespace/snapshot_directory.h"
#include "server/snapshots/tree_copy.h"
#include "server/store/request_log.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

constexpr size_t kMaxSnapshots = 10'000;
constexpr size_t kMaxSnapshotsForMounts = 5000;
constexpr int64_t kMaxSnapshotsForScope = 1000;
constexpr int64_t kMaxLockSeconds = int64_t{36'525} * 24 * 3600;
// Keeps the records small, because every access to .snapshots reads all of them.
constexpr size_t kMaxSnapshotPathLength = 4096;

void NoteSnapshotChange(Transaction& transaction) {
  transaction.counters().set_snapshots_changed(transaction.counters().last_commit() + 1);
}

// Copies the directory into a detached tree, and describes the source and the tree in `snapshot`.
absl::Status Freeze(Metadata& metadata, TreeCopyLock& tree_copy_lock, Scope scope,
                    const pb::Subject& directory, const std::function<bool()>& cancelled,
                    pb::Snapshot& snapshot) {
  const std::unique_ptr<Reader> view = metadata.Snapshot();
  RETURN_IF_ERROR(Confinement(*view, scope).Check(directory));
  ASSIGN_OR_RETURN(const pb::InodeRecord top, FindDirectory(*view, directory));
  RETURN_IF_ERROR(CheckNotInSnapshot(top));
  snapshot.set_path(PathOf(*view, InodeId{top.attributes().inode()}));
  if (snapshot.path().size() > kMaxSnapshotPathLength || !snapshot.path().starts_with('/'))
    return absl::InvalidArgumentError(
        "the directory's path is too long; snapshot a directory above it");
  for (InodeId at{top.attributes().inode()}; at != kRootInode;) {
    snapshot.add_ancestors(Raw(at));
    ASSIGN_OR_RETURN(const auto entry, FirstEntryOf(*view, at));
    if (!entry) return absl::DataLossError("a directory has no name; run 'evenfs fsck'");
    at = entry->first;
    ASSIGN_OR_RETURN(const auto parent, view->Require<pb::InodeRecord>(keys::Inode(at)));
    for (const std::string& name : parent.turn().unfinished()) {
      if (name.empty() || name == entry->second) snapshot.set_incomplete(true);
    }
  }
  snapshot.add_ancestors(Raw(kRootInode));
  ASSIGN_OR_RETURN(const CopiedTree tree, CopyTree(metadata, tree_copy_lock, *view, top,
                                                   {.frozen = true, .cancelled = cancelled}));
  snapshot.set_root(Raw(tree.root));
  snapshot.set_inodes(tree.inodes);
  if (tree.has_unfinished_backup) snapshot.set_incomplete(true);
  snapshot.set_logical_bytes(tree.logical_bytes);
  return absl::OkStatus();
}

}  // namespace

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
  if (lock.for_seconds() > kMaxLockSeconds || lock.until_seconds() > now + kMaxLockSeconds)
    return absl::InvalidArgumentError(
        "a lock can never be shortened, and so may last 100 years at most");
  const int64_t end =
      std::max(lock.until_seconds(), lock.for_seconds() > 0 ? now + lock.for_seconds() : 0);
  if (end > SecondsNow()) return end;
  return Error(Code::kInvalidArgument, "the lock would have ended already, because it is {} now",
               FormatDate(SecondsNow()));
}

absl::Status CheckMountSnapshotLimit(std::span<const pb::Snapshot> all, Scope scope) {
  const auto is_own = [&](const pb::Snapshot& each) {
    return scope != Scope{} && each.schedule().empty() && IsVisible(each, scope);
  };
  if (all.size() < kMaxSnapshotsForMounts &&
      std::ranges::count_if(all, is_own) < kMaxSnapshotsForScope)
    return absl::OkStatus();
  return Error(Code::kResourceExhausted,
               "a mount token can take no snapshot once the volume has {}, or the directory that "
               "it is confined to {}; have an admin run 'evenfs snapshot prune'",
               kMaxSnapshotsForMounts, kMaxSnapshotsForScope);
}

absl::StatusOr<pb::Snapshot> TakeSnapshot(Metadata& metadata, Pins& pins,
                                          TreeCopyLock& tree_copy_lock,
                                          const SnapshotCreator& creator,
                                          const pb::CreateSnapshotRequest& request,
                                          const std::function<bool()>& cancelled) {
  RETURN_IF_ERROR(CheckSnapshotName(request.name()));
  if (request.seconds() < 0 || request.seconds() > SecondsNow())
    return absl::InvalidArgumentError("a snapshot's time cannot lie in the future");
  ASSIGN_OR_RETURN(const auto guard, tree_copy_lock.Acquire(cancelled));
  const RequestLogEntry logged(creator.scope, request);
  ASSIGN_OR_RETURN(const auto taken, logged.Find<pb::Snapshot>(*metadata.Snapshot()));
  // A schedule that is set again repeats an old turn's request, and wants the snapshot taken again.
  if (taken && creator.schedule.empty()) return *taken;
  ASSIGN_OR_RETURN(const auto others, ReadSnapshots(*metadata.Snapshot()));
  if (const auto same = std::ranges::find(others, request.name(), &pb::Snapshot::name);
      same != others.end()) {
    // This is a schedule's repeat, or the first try went to an older server, which keeps no log.
    if (same->request_id() == request.request_id() && IsVisible(*same, creator.scope)) return *same;
    return Error(Code::kAlreadyExists, "a snapshot is called '{}' already; choose another name",
                 request.name());
  }
  if (creator.is_mount) RETURN_IF_ERROR(CheckMountSnapshotLimit(others, creator.scope));
  if (others.size() >= kMaxSnapshots)
    return Error(Code::kResourceExhausted,
                 "a volume may have {} snapshots at most; run 'evenfs snapshot prune'",
                 kMaxSnapshots);

  pb::Snapshot snapshot;
  snapshot.set_name(request.name());
  snapshot.set_request_id(request.request_id());
  snapshot.set_schedule(creator.schedule);
  snapshot.set_seconds(request.seconds() != 0 ? request.seconds() : SecondsNow());
  ASSIGN_OR_RETURN(const int64_t lock_end, EndOf(request.lock(), metadata.now()));
  snapshot.set_locked_until_seconds(lock_end);
  RETURN_IF_ERROR(pins.WithAllPinned([&] {
    return Freeze(metadata, tree_copy_lock, creator.scope, request.directory(), cancelled,
                  snapshot);
  }));
  RETURN_IF_ERROR(metadata.Commit([&](Transaction& transaction) {
    transaction.Delete(keys::DetachedTree(InodeId{snapshot.root()}));
    transaction.Put(keys::Snapshot(InodeId{snapshot.root()}), snapshot);
    NoteSnapshotChange(transaction);
    return logged.Record(transaction, snapshot);
  }));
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
  transaction.Put(keys::Snapshot(InodeId{snapshot.root()}), snapshot);
  return snapshot;
}

absl::Status DeleteSnapshot(Transaction& transaction, InodeId root) {
  ASSIGN_OR_RETURN(const auto snapshot, transaction.Find<pb::Snapshot>(keys::Snapshot(root)));
  if (!snapshot) return absl::OkStatus();
  if (const int64_t end = snapshot->locked_until_seconds();
      end > absl::ToUnixSeconds(transaction.now().earliest)) {
    return Error(Code::kFailedPrecondition,
                 "{} is locked until {}, and nobody can delete it before{}", snapshot->name(),
                 FormatDate(end),
                 end > SecondsNow() ? ""
                                    : "; the server's clock has only just jumped past that, or the "
                                      "server was off, so try again in twelve hours");
  }
  transaction.Delete(keys::Snapshot(root));
  transaction.Mark(keys::DetachedTree(root));
  NoteSnapshotChange(transaction);
  return absl::OkStatus();
}

}  // namespace evenfs::server
