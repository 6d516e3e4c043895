#include "server/snapshots/lifecycle.h"

#include "common/text/dates.h"
#include "common/text/text.h"
#include "server/namespace/confinement.h"
#include "server/namespace/paths.h"
#include "server/namespace/snapshot_directory.h"
#include "server/snapshots/tree_copy.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

constexpr size_t kMostSnapshots = 10'000;
constexpr size_t kMostSnapshotsForMounts = 5000;
constexpr int64_t kMostSnapshotsForScope = 1000;
constexpr int64_t kLongestLockSeconds = int64_t{36'525} * 24 * 3600;
// Every look into .snapshots reads all their records.
constexpr size_t kLongestSnapshotPath = 4096;

void NoteShelfChange(Transaction& transaction) {
  transaction.ledger().set_snapshots_changed(transaction.ledger().last_commit() + 1);
}

// Copies the directory into a loose tree, and describes both.
absl::Status Freeze(Core& core, Scope scope, const pb::Subject& directory,
                    const std::function<bool()>& cancelled, pb::Snapshot& snapshot) {
  const std::unique_ptr<Reader> view = core.metadata.Snapshot();
  RETURN_IF_ERROR(Confinement(*view, scope).Check(directory));
  ASSIGN_OR_RETURN(const pb::InodeRecord top, FindDirectory(*view, directory));
  RETURN_IF_ERROR(CheckNotFrozen(top));
  snapshot.set_path(PathOf(*view, InodeId{top.attributes().inode()}));
  if (snapshot.path().size() > kLongestSnapshotPath || !snapshot.path().starts_with('/'))
    return absl::InvalidArgumentError("the directory's path is too long; take one further up");
  for (InodeId at{top.attributes().inode()}; at != kRootInode;) {
    snapshot.add_ancestors(Raw(at));
    ASSIGN_OR_RETURN(const auto inode, view->Require<pb::InodeRecord>(keys::Inode(at)));
    at = InodeId{inode.attributes().parent()};
  }
  snapshot.add_ancestors(Raw(kRootInode));
  ASSIGN_OR_RETURN(const CopiedTree tree,
                   CopyTree(core, *view, top, {.frozen = true, .cancelled = cancelled}));
  snapshot.set_root(Raw(tree.root));
  snapshot.set_inodes(tree.inodes);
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
  if (lock.for_seconds() > kLongestLockSeconds || lock.until_seconds() > now + kLongestLockSeconds)
    return absl::InvalidArgumentError(
        "a lock can never be shortened, and so may last 100 years at most");
  const int64_t end =
      std::max(lock.until_seconds(), lock.for_seconds() > 0 ? now + lock.for_seconds() : 0);
  if (end > SecondsNow()) return end;
  return Error(Code::kInvalidArgument, "the lock would have ended already, for it is {} now",
               FormatDate(SecondsNow()));
}

absl::Status CheckRoomForMount(std::span<const pb::Snapshot> all, Scope scope) {
  const auto is_own = [&](const pb::Snapshot& each) {
    return scope != Scope{} && each.schedule().empty() && IsVisible(each, scope);
  };
  if (all.size() < kMostSnapshotsForMounts &&
      std::ranges::count_if(all, is_own) < kMostSnapshotsForScope)
    return absl::OkStatus();
  return Error(Code::kResourceExhausted,
               "a mount token can take no snapshot once the volume has {}, or the directory that "
               "it is confined to {}; have an admin run 'evenfs snapshot prune'",
               kMostSnapshotsForMounts, kMostSnapshotsForScope);
}

absl::StatusOr<pb::Snapshot> TakeSnapshot(Core& core, const Taker& taker,
                                          const pb::CreateSnapshotRequest& request,
                                          const std::function<bool()>& cancelled) {
  RETURN_IF_ERROR(CheckSnapshotName(request.name()));
  if (request.seconds() < 0 || request.seconds() > SecondsNow())
    return absl::InvalidArgumentError("a snapshot's time cannot lie in the future");
  ASSIGN_OR_RETURN(const auto turn, core.workshop.Enter(cancelled));
  ASSIGN_OR_RETURN(const auto others, ReadSnapshots(*core.metadata.Snapshot()));
  if (const auto same = std::ranges::find(others, request.name(), &pb::Snapshot::name);
      same != others.end()) {
    if (same->ticket() == request.ticket() && IsVisible(*same, taker.scope)) return *same;
    return Error(Code::kAlreadyExists, "a snapshot is called '{}' already; choose another name",
                 request.name());
  }
  if (taker.is_mount) RETURN_IF_ERROR(CheckRoomForMount(others, taker.scope));
  if (others.size() >= kMostSnapshots)
    return Error(Code::kResourceExhausted,
                 "a volume may have {} snapshots at most; run 'evenfs snapshot prune'",
                 kMostSnapshots);

  pb::Snapshot snapshot;
  snapshot.set_name(request.name());
  snapshot.set_ticket(request.ticket());
  snapshot.set_schedule(taker.schedule);
  snapshot.set_seconds(request.seconds() != 0 ? request.seconds() : SecondsNow());
  ASSIGN_OR_RETURN(const int64_t lock_end, EndOf(request.lock(), core.metadata.now()));
  snapshot.set_locked_until_seconds(lock_end);
  RETURN_IF_ERROR(core.pins.WithAllPinned(
      [&] { return Freeze(core, taker.scope, request.directory(), cancelled, snapshot); }));
  RETURN_IF_ERROR(core.metadata.Commit([&](Transaction& transaction) {
    transaction.Delete(keys::LooseTree(InodeId{snapshot.root()}));
    transaction.Put(keys::Snapshot(InodeId{snapshot.root()}), snapshot);
    NoteShelfChange(transaction);
    return absl::OkStatus();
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
  transaction.Mark(keys::LooseTree(root));
  NoteShelfChange(transaction);
  return absl::OkStatus();
}

}  // namespace evenfs::server
