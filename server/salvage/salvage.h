// Makes a consistent store out of a metadata copy that has gaps.
//
// A commit puts whole records. So after the parts that are left have been applied in order, each
// record is either the latest, or an older one, or missing, and some that were deleted are still
// there. A salvage trusts only what cannot be derived: inodes, entries, pages, chunks and stripes.
// It drops those that point to nothing, and works out every count and index anew.
//
// It must never give a file other bytes than that had at some moment. A file whose pages do not add
// up, or that changed both during a gap and after it, is therefore renamed to NAME.incomplete.
#pragma once

#include <functional>
#include <set>

#include "proto/node.pb.h"
#include "server/recovery/recovered.h"
#include "server/recovery/salvage/scratch_store.h"

namespace evenfs::server {

// A disk that was given, and how to learn which shards are on it.
struct SalvagedDisk {
  std::string id;
  std::set<uint64_t> groups;
  std::function<absl::StatusOr<std::vector<pb::ShardName>>(StripeGroup)> list;
};

class Salvage {
 public:
  explicit Salvage(Database& database) : store_(database) {}

  // For the commits of a part, before they are applied. `after_gap` says that something is missing
  // before that part.
  absl::Status NotePart(const pb::CommitRecord& commits, bool after_gap);

  // For when all have been applied. `spare_inode` is a number that has never been used.
  absl::StatusOr<SalvageReport> Finish(const pb::Volume& volume,
                                       std::span<const SalvagedDisk> disks, InodeId spare_inode);

 private:
  ScratchStore store_;
  SalvageReport report_;
};

// The steps of Finish, in order. The ledger's totals must be zero at the start.
absl::Status SalvageStripes(ScratchStore& store, std::span<const SalvagedDisk> disks,
                            const pb::VolumeOptions& options, pb::Ledger& ledger);
absl::Status SalvageChunks(ScratchStore& store, pb::Ledger& ledger);
// Also sets each inode's count of names to zero.
absl::Status SalvagePages(ScratchStore& store);
absl::Status SalvageNames(ScratchStore& store, InodeId spare_inode, SalvageReport& report);
absl::Status CountReferences(ScratchStore& store, pb::Ledger& ledger);

// Keys that exist only during a salvage. The first holds the number of the last gap after which the
// inode has been put. The second marks a file as incomplete.
std::string SeenAfterGapKey(InodeId inode);
std::string IncompleteKey(InodeId inode);

}  // namespace evenfs::server
