#include "server/snapshots/shared/records.h"

#include "server/snapshots/shared/block_table.h"
#include "server/store/blocks/snapshot_index.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {

absl::Status AddSharedSnapshot(Transaction& transaction, pb::Snapshot& snapshot) {
  pb::VolumeCounters& counters = transaction.counters();
  snapshot.set_root(counters.next_inode() | kSharedSnapshotBits);
  snapshot.set_inodes(snapshot.tree().inodes());
  snapshot.set_logical_bytes(snapshot.tree().logical_bytes());
  counters.set_next_inode(counters.next_inode() + snapshot.inodes());
  if ((counters.next_inode() & kSalvagedSnapshotBits) != 0) {
    return absl::ResourceExhaustedError(
        "the volume has used up its inode numbers; 'evenfs recover' gives it new ones");
  }
  CountSharedSnapshot(snapshot, 1, counters);
  pb::EntryRecord end;
  end.set_inode(snapshot.root());
  transaction.Put(keys::SnapshotEnd(LastInodeOf(snapshot)), end);
  transaction.Put(keys::Snapshot(InodeId{snapshot.root()}), snapshot);
  BlockTable blocks(transaction);
  RETURN_IF_ERROR(blocks.Reference(snapshot.tree().hash()));
  return blocks.Flush();
}

absl::Status RemoveSharedSnapshot(Transaction& transaction, const pb::Snapshot& snapshot) {
  CountSharedSnapshot(snapshot, -1, transaction.counters());
  transaction.Delete(keys::SnapshotEnd(LastInodeOf(snapshot)));
  transaction.Delete(keys::Snapshot(InodeId{snapshot.root()}));
  BlockTable blocks(transaction);
  RETURN_IF_ERROR(blocks.Release(snapshot.tree().hash()));
  return blocks.Flush();
}

}  // namespace evenfs::server
