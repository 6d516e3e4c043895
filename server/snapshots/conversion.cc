#include "server/snapshots/conversion.h"

#include "server/namespace/guards.h"
#include "server/namespace/snapshot_directory.h"
#include "server/snapshots/lifecycle.h"
#include "server/snapshots/shared/block_writer.h"
#include "server/snapshots/shared/freezer.h"
#include "server/snapshots/shared/records.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

absl::Status Convert(Metadata& metadata, TreeCopyLock& tree_copy_lock, InodeId root,
                     const std::function<bool()>& cancelled, uint64_t& converted) {
  RETURN_IF_ERROR(metadata.BetweenCommits([&] {
    tree_copy_lock.KeepBlocks();
    return absl::OkStatus();
  }));
  const std::unique_ptr<Reader> view = metadata.Snapshot();
  ASSIGN_OR_RETURN(const auto still_there, view->Get(keys::Snapshot(root)));
  if (!still_there) return absl::OkStatus();
  ASSIGN_OR_RETURN(const auto top, view->Require<pb::InodeRecord>(keys::Inode(root)));
  BlockWriter writer(metadata, *view, cancelled);
  ASSIGN_OR_RETURN(const pb::TreeRef tree, FreezeTree(*view, top, {}, writer));
  std::optional<pb::Snapshot> snapshot;
  RETURN_IF_ERROR(writer.Commit([&](Transaction& transaction) {
    // It may have been locked or deleted meanwhile.
    ASSIGN_OR_RETURN(snapshot, transaction.Find<pb::Snapshot>(keys::Snapshot(root)));
    if (!snapshot) return absl::OkStatus();
    if (!snapshot->has_guards()) {
      ASSIGN_OR_RETURN(*snapshot->mutable_guards(), CurrentGuards(transaction, *snapshot));
    }
    return ReplaceSnapshotTree(transaction, *snapshot, tree);
  }));
  if (snapshot) ++converted;
  return absl::OkStatus();
}

}  // namespace

absl::Status ConvertSnapshots(Metadata& metadata, Pins& pins, TreeCopyLock& tree_copy_lock,
                              const std::function<bool()>& cancelled, uint64_t& converted) {
  // A snapshot that was begun before the upgrade is still taken as a copy, so this waits for it.
  RETURN_IF_ERROR(tree_copy_lock.Acquire(cancelled).status());
  ASSIGN_OR_RETURN(const auto catalog, SnapshotCatalog::Of(*metadata.Snapshot()));
  absl::Status first_failure;
  for (const pb::Snapshot* snapshot : catalog->all()) {
    if (snapshot->has_tree()) continue;
    ASSIGN_OR_RETURN(const auto guard, tree_copy_lock.Acquire(cancelled));
    const absl::Status status = pins.WithAllPinned([&] {
      return Convert(metadata, tree_copy_lock, InodeId{snapshot->root()}, cancelled, converted);
    });
    first_failure.Update(Annotate(status, "the snapshot " + snapshot->name()));
    // Damage in one snapshot need not affect the others.
    if (!status.ok() && !absl::IsDataLoss(status)) break;
  }
  return first_failure;
}

}  // namespace evenfs::server
