// A salvage makes a consistent store out of a metadata backup that has gaps, because some parts
// cannot be read.
//
// Commits only put and delete whole records. So once the surviving parts have been applied in
// order, every record is one that the store really had at some time. But a record may be stale or
// missing, and a deleted one may still be there, so the records need not agree with each other.
//
// The salvage therefore keeps the records that cannot be derived, such as inodes, entries, pages,
// chunks and stripes, and recomputes every count and index. It works from the bottom up, so that
// each step relies only on records that have been checked:
//
// 1. Stripes are compared with what the disks hold, and dropped if they cannot be decoded.
// 2. Chunks are dropped if their stripe is gone.
// 3. Pages are dropped if one of their chunks is gone.
// 4. Entries are dropped if their inode is gone. Inodes that no entry leads to go to lost+found.
// 5. Shared snapshots are rewritten without the blocks and pages that are gone. A block is named by
//    its content, so it can be missing but never stale.
// 6. Reference counts, quota usage and the volume counters are recomputed.
//
// A salvage must never present a file as intact with content that the file never had. That could
// happen if pages from before a gap were mixed with later ones. So a file is renamed to
// NAME.incomplete if its pages do not add up to its inode, or if its content changed in a gap and
// it still has pages from before. NotePart detects the second case while the parts are applied.
//
// Whatever the salvage has left out may still be wanted. So the store is marked as salvaged, and no
// shard is deleted until the operator runs `evenfs fsck --confirm-salvage`.
#pragma once

#include <climits>
#include <functional>
#include <set>

#include "common/base/ids.h"
#include "proto/node.pb.h"
#include "server/chunks/chunk_records.h"
#include "server/recovery/salvage/report.h"
#include "server/recovery/salvage/scratch_store.h"

namespace evenfs::server {

// A disk that was given to the recovery, and a way to list its shards.
struct SalvagedDisk {
  std::string id;
  std::set<uint64_t> groups;
  std::function<absl::StatusOr<std::vector<pb::ShardId>>(StripeGroup)> list;
};

class Salvage {
 public:
  explicit Salvage(Database& database) : store_(database) {}

  // Must be called with the commits of each part, before they are applied. `after_gap` says that a
  // gap comes directly before this part.
  absl::Status NotePart(const pb::CommitRecord& commits, bool after_gap);

  // Repairs the store, once all parts have been applied. `spare_inode` is for lost+found, and must
  // never have been used.
  absl::StatusOr<SalvageReport> Finish(const pb::Volume& volume,
                                       std::span<const SalvagedDisk> disks, InodeId spare_inode);

 private:
  ScratchStore store_;
  SalvageReport report_;
};

// The steps of Finish, in order. The totals in `counters` must be zero at the start.
absl::Status SalvageStripes(ScratchStore& store, std::span<const SalvagedDisk> disks,
                            const pb::VolumeOptions& options, pb::VolumeCounters& counters);
absl::Status SalvageChunks(ScratchStore& store, pb::VolumeCounters& counters);
// Also resets every inode's link count, for the next step to recompute.
absl::Status SalvagePages(ScratchStore& store);
absl::Status SalvageTree(ScratchStore& store, InodeId spare_inode, SalvageReport& report);
absl::Status SalvageSharedSnapshots(ScratchStore& store, InodeId spare_inode, SalvageReport& report,
                                    pb::VolumeCounters& counters);
absl::Status CountReferences(ScratchStore& store, pb::VolumeCounters& counters);

// Returns how many bytes of file data the page holds. Returns nullopt if the page or one of its
// chunks is missing, or if a slice ends beyond `max_end`.
absl::StatusOr<std::optional<uint64_t>> MeasurePage(const Reader& store, ChunkRecords& chunks,
                                                    const pb::PageLink& link, uint64_t max_end);

// The name that an incomplete file or snapshot gets is its own, with this suffix.
inline constexpr std::string_view kIncompleteSuffix = ".incomplete";
inline std::string WithSuffix(const std::string& name, std::string_view suffix) {
  return name.substr(0, NAME_MAX - suffix.size()) + std::string(suffix);
}

// Keys that exist only during a salvage. SeenAfterGapKey holds the number of the last gap after
// which the inode was put. IncompleteKey marks a file as incomplete.
std::string SeenAfterGapKey(InodeId inode);
std::string IncompleteKey(InodeId inode);

}  // namespace evenfs::server
