// A batch may no longer fit the volume, because its mount's leases expired or the mount yielded a
// directory, and other mounts have committed since. The merge rewrites such a batch into one that
// applies to the current state. The volume's side was written later, so it keeps its names and
// content. Where the batch's side clashes with it, that is kept beside it as a "conflicting
// version", with a suffix added to its name.
//
// The merge works on a draft of the tree (merged_tree.h), in five passes:
// 1. Find the conflicting versions that earlier batches made during the same lease expiry. This
//    batch's changes to those files go to the conflicting versions.
// 2. Merge the inodes. A change is accepted if the file's content has the generation that the batch
//    expects. For attributes, the side with the later ctime wins. If the content has changed or the
//    file is gone, the batch's writes go to a new inode, and its other changes are dropped.
// 3. Remove the entries that the batch removes, but only those that still lead to the same inode,
//    and not if the batch deletes a file that another mount has written since.
// 4. Add the batch's entries. A name that is taken gets the suffix. A directory that other mounts
//    have deleted is created again, unless the mount is confined.
// 5. Settle each inode. A deletion is cancelled if the inode still has links or entries. An inode
//    that must survive and has no link gets back the entry that pass 3 removed, or else is linked
//    as "lost-N" in the scope's root. The directory that gains the entry is settled in turn.
//
// The volume's data survives, because content is overwritten or deleted only at the generation that
// the batch expected, and an entry is removed only if it leads where the batch expected. The
// batch's data survives, because each write to a linked file goes to that file or to a conflicting
// version, and pass 5 links every such inode. What cannot be kept, such as a new link to a file
// that is gone, is listed in Merged::unkept. The caller then rejects the batch, and the mount sets
// those changes aside.
//
// A conflicting version may be incomplete, because the content that the batch started from is no
// longer stored. Ranges that the batch did not write come from the volume's current version, or are
// holes if the file is gone. A range copied from a file that has changed since is a hole too. The
// suffix marks every such file.
//
// The result is a tree. A directory is linked only while it has no other link, and never below
// itself. Pass 5 links each directory that is left without a link, unless it is empty and deleted.
// TreeEditor checks all this again when the result is applied.
#pragma once

#include <set>
#include <span>

#include "server/chunks/chunk_table.h"
#include "server/namespace/confinement.h"

namespace evenfs::server {

struct MergeOptions {
  std::string suffix;
  // If false, the mount has kept the leases on its files and has yielded only directories. A write
  // to a file that is not as the batch expects is then listed in `unkept`, and does not make a
  // conflicting version.
  bool leases_expired = false;
};

struct Merged {
  pb::CommitRequest changes;
  // Files that the batch links or writes to, but that `changes` has had to leave out.
  std::set<InodeId> unkept;
  // The inodes that the merge has created for conflicting versions.
  std::set<InodeId> conflict_inodes;
};

// Returns the batch's inodes and entries, rewritten to apply to the state in `transaction`. The
// caller applies them. The merge itself changes the transaction only to allocate and record the
// inodes of conflicting versions. All batches of one lease expiry must be given the same suffix, so
// that later ones find the entries that earlier ones made.
absl::StatusOr<Merged> Merge(Transaction& transaction, Confinement& confinement,
                             const pb::CommitRequest& batch,
                             std::span<const ChunkTable::Chunk> chunks,
                             const MergeOptions& options);

}  // namespace evenfs::server
