#include "server/recovery/salvage/salvage.h"

#include <sys/stat.h>

#include "server/namespace/inherited_rules.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

constexpr std::string_view kAllSeenAfterGap = "y";
constexpr std::string_view kAllIncomplete = "z";

// Adds each inode to the volume counters, and to the usage of every quota root above it.
absl::Status CountInodes(ScratchStore& store, pb::VolumeCounters& counters) {
  std::map<uint64_t, pb::QuotaRoot> quota_roots;
  RETURN_IF_ERROR(store.Revise<pb::QuotaRoot>(
      keys::kAllQuotaRoots, [&](auto, pb::QuotaRoot& quota_root) -> absl::StatusOr<bool> {
        ASSIGN_OR_RETURN(const auto directory,
                         store.Get(keys::Inode(InodeId{quota_root.directory()})));
        quota_root.clear_bytes();
        quota_root.clear_files();
        if (directory) quota_roots[quota_root.directory()] = quota_root;
        return directory.has_value();
      }));
  RETURN_IF_ERROR(store.Revise<pb::InodeRecord>(keys::kAllInodes, [&](auto,
                                                                      pb::InodeRecord& record) {
    pb::Attributes& inode = *record.mutable_attributes();
    counters.set_inodes(counters.inodes() + 1);
    counters.set_logical_bytes(counters.logical_bytes() + inode.size());
    if (!quota_roots.contains(inode.quota_root())) inode.clear_quota_root();
    auto quota_root = IsQuotaRoot(inode) ? quota_roots.end() : quota_roots.find(inode.quota_root());
    // The depth is bounded, because quota root records of different ages may form a cycle.
    for (size_t depth = 0; quota_root != quota_roots.end() && depth < quota_roots.size(); ++depth) {
      quota_root->second.set_bytes(quota_root->second.bytes() + inode.size());
      quota_root->second.set_files(quota_root->second.files() + 1);
      quota_root = quota_roots.find(quota_root->second.parent());
    }
    return true;
  }));
  for (const auto& [directory, quota_root] : quota_roots)
    RETURN_IF_ERROR(store.Put(keys::QuotaRoot(InodeId{directory}), quota_root));
  return absl::OkStatus();
}

void ClearTotals(pb::VolumeCounters& counters) {
  counters.clear_inodes();
  counters.clear_logical_bytes();
  counters.clear_deduplicated_bytes();
  counters.clear_compressed_bytes();
  counters.clear_delta_chunk_bytes();
  counters.clear_delta_stored_bytes();
  counters.clear_kept_base_bytes();
  counters.clear_data_shard_bytes();
  counters.clear_parity_shard_bytes();
  counters.clear_backup_shard_bytes();
  counters.clear_chunks();
  counters.clear_shared_inodes();
  counters.clear_tree_blocks();
}

}  // namespace

std::string SeenAfterGapKey(InodeId inode) {
  return std::string(kAllSeenAfterGap) + keys::Inode(inode);
}
std::string IncompleteKey(InodeId inode) {
  return std::string(kAllIncomplete) + keys::Inode(inode);
}

// A file's first inode record after a gap may reflect changes made in the gap. If its generation
// differs from the one before the gap, the pages from before may be stale, so the file is marked as
// incomplete.
absl::Status Salvage::NotePart(const pb::CommitRecord& commits, bool after_gap) {
  if (after_gap) ++report_.gaps;
  if (report_.gaps == 0) return absl::OkStatus();
  const std::string gap = std::to_string(report_.gaps);
  for (const pb::CommitRecord::Mutation& mutation : commits.mutations()) {
    if (!mutation.key().starts_with(keys::kAllInodes) || !mutation.has_value()) continue;
    const InodeId id{keys::LastNumber(mutation.key())};
    ASSIGN_OR_RETURN(const auto seen, store_.Get(SeenAfterGapKey(id)));
    if (seen == gap) continue;
    RETURN_IF_ERROR(store_.Set(SeenAfterGapKey(id), gap));
    ASSIGN_OR_RETURN(const auto before, store_.Find<pb::InodeRecord>(mutation.key()));
    ASSIGN_OR_RETURN(const auto after,
                     ParseRecord<pb::InodeRecord>(mutation.key(), mutation.value()));
    // With no earlier record and only one gap, the file has no earlier pages either. With several
    // gaps, its record may have been lost in an earlier gap, and pages written between the two.
    if (before ? before->attributes().generation() == after.attributes().generation()
               : report_.gaps == 1)
      continue;
    RETURN_IF_ERROR(store_.Scan(keys::PagesOf(id), "",
                                [&](std::string_view, std::string_view) -> absl::StatusOr<bool> {
                                  RETURN_IF_ERROR(store_.Set(IncompleteKey(id), ""));
                                  return false;
                                }));
  }
  return absl::OkStatus();
}

absl::StatusOr<SalvageReport> Salvage::Finish(const pb::Volume& volume,
                                              std::span<const SalvagedDisk> disks,
                                              InodeId spare_inode) {
  ASSIGN_OR_RETURN(auto counters, store_.Find<pb::VolumeCounters>(keys::kVolumeCounters));
  if (!counters) return absl::DataLossError("too little of the metadata backup is left to salvage");
  ClearTotals(*counters);
  counters->set_salvaged(true);
  RETURN_IF_ERROR(store_.Put(std::string(keys::kVolume), volume));
  // Delete the records that are derived, or that belong to work that was under way.
  for (const std::string_view prefix :
       {"F", "H", "I", "J", "X", "Z", "f", "j", "k", "o", "p", "q", "t", "u", "v", "w", "x"})
    RETURN_IF_ERROR(store_.DeleteAll(prefix));
  RETURN_IF_ERROR(SalvageStripes(store_, disks, volume.options(), *counters));
  RETURN_IF_ERROR(SalvageChunks(store_, *counters));
  RETURN_IF_ERROR(SalvagePages(store_));
  RETURN_IF_ERROR(SalvageTree(store_, spare_inode, report_));
  RETURN_IF_ERROR(SalvageSharedSnapshots(store_, spare_inode, report_, *counters));
  RETURN_IF_ERROR(store_.DeleteAll(keys::kAllUnusedTreeBlocks));
  RETURN_IF_ERROR(CountReferences(store_, *counters));
  RETURN_IF_ERROR(CountInodes(store_, *counters));
  RETURN_IF_ERROR(store_.DeleteAll(kAllSeenAfterGap));
  RETURN_IF_ERROR(store_.DeleteAll(kAllIncomplete));
  RETURN_IF_ERROR(store_.Put(std::string(keys::kVolumeCounters), *counters));
  RETURN_IF_ERROR(store_.Flush());
  return report_;
}

}  // namespace evenfs::server
