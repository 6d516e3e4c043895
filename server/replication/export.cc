#include "server/replication/export.h"

#include "common/text/volume_path.h"
#include "server/chunks/recipes.h"
#include "server/namespace/guards.h"
#include "server/namespace/place.h"
#include "server/replication/records.h"
#include "server/snapshots/policies.h"
#include "server/store/blocks/snapshot_catalog.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

pb::Snapshot ExportedPartOf(const pb::Snapshot& snapshot, const std::string& volume) {
  pb::Snapshot exported;
  exported.set_name(snapshot.name());
  exported.set_seconds(snapshot.seconds());
  exported.set_path(snapshot.path());
  exported.set_locked_until_seconds(snapshot.locked_until_seconds());
  exported.set_logical_bytes(snapshot.logical_bytes());
  exported.set_schedule(snapshot.schedule());
  exported.set_incomplete(snapshot.incomplete());
  *exported.mutable_origin() = OriginOf(snapshot, volume);
  return exported;
}

// The directories of an off-site copy pass on the policies that their source had, and not those by
// which the copy itself is pruned.
absl::Status AddPolicies(const Reader& reader, std::span<const pb::Replication> copies,
                         pb::Exports& exports) {
  ASSIGN_OR_RETURN(std::vector<pb::Policy> policies, ReadPolicies(reader));
  for (const pb::Replication& copy : copies)
    std::erase_if(policies,
                  [&](const pb::Policy& each) { return IsAtOrBelow(each.path(), copy.path()); });
  for (const pb::Replication& copy : copies)
    policies.insert(policies.end(), copy.policies().begin(), copy.policies().end());
  for (pb::Policy& policy : policies) {
    if (IsAtOrBelow(policy.path(), exports.path())) *exports.add_policies() = std::move(policy);
  }
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<pb::Exports> ListExports(const Reader& reader,
                                        const pb::ListExportsRequest& request) {
  ASSIGN_OR_RETURN(const FoundPlace place, FindPlace(reader, Scope{}, request.directory()));
  if (place.inodes.size() > 1 && place.inodes[1] == kSnapshotDirectoryInode)
    return absl::FailedPreconditionError("give the directory that the snapshots were taken of");
  ASSIGN_OR_RETURN(const auto volume, reader.Require<pb::Volume>(keys::kVolume));
  ASSIGN_OR_RETURN(const auto catalog, SnapshotCatalog::Of(reader));
  pb::Exports exports;
  exports.set_path(place.path());
  if (!request.name().empty()) {
    const pb::Snapshot* snapshot = catalog->Find(request.name());
    if (snapshot == nullptr) return exports;
    pb::Snapshot& exported = *exports.add_snapshots() = ExportedPartOf(*snapshot, volume.id());
    if (snapshot->has_tree()) *exported.mutable_tree() = snapshot->tree();
    if (snapshot->has_added_bytes()) exported.set_added_bytes(snapshot->added_bytes());
    ASSIGN_OR_RETURN(*exported.mutable_guards(), GuardsWithin(reader, *snapshot, Scope{}));
    return exports;
  }
  ASSIGN_OR_RETURN(std::vector<pb::Replication> copies, ReadReplications(reader));
  std::erase_if(copies, std::mem_fn(&pb::Replication::is_way_back));
  bool all_are_copies = true;
  for (const pb::Snapshot* snapshot : catalog->all()) {
    if (!IsAtOrBelow(snapshot->path(), exports.path())) continue;
    *exports.add_snapshots() = ExportedPartOf(*snapshot, volume.id());
    all_are_copies &= snapshot->has_origin() && std::ranges::any_of(copies, [&](const auto& copy) {
                        return IsAtOrBelow(snapshot->path(), copy.path());
                      });
  }
  if (exports.snapshots().empty()) RETURN_IF_ERROR(RequireInode(reader, place).status());
  exports.set_is_copy(all_are_copies && !exports.snapshots().empty());
  RETURN_IF_ERROR(AddPolicies(reader, copies, exports));
  return exports;
}

absl::StatusOr<pb::ExportedBlocks> ExportBlocks(const Reader& reader,
                                                const pb::ExportBlocksRequest& request) {
  // These bound the commit in which the target adds the blocks.
  constexpr size_t kMaxSlices = 32'768;
  constexpr size_t kMaxBytes = 2 * kMiB;
  ChunkRecords records(reader);
  pb::ExportedBlocks blocks;
  size_t slice_count = 0;
  size_t bytes = 0;
  for (const std::string& hash : request.hashes()) {
    if (slice_count >= kMaxSlices || bytes >= kMaxBytes) break;
    ASSIGN_OR_RETURN(auto stored, reader.Get(keys::TreeBlock(hash)));
    if (!stored) return absl::NotFoundError("a part of the snapshot's metadata is gone");
    ASSIGN_OR_RETURN(const auto block, ParseRecord<pb::TreeBlock>(keys::TreeBlock(hash), *stored));
    bytes += stored->size();
    pb::ExportedBlocks::Block& exported = *blocks.add_blocks();
    exported.set_block(*std::move(stored));
    for (const pb::TreeItem& item : block.items()) {
      if (!item.has_page()) continue;
      ASSIGN_OR_RETURN(const Slices slices, SlicesOf(reader, item.page()));
      if (item.page().has_shared_hash()) *exported.add_pages() = EncodePage(slices);
      slice_count += slices.size();
      for (const Slice& slice : slices) {
        ASSIGN_OR_RETURN(const ChunkRecord* chunk, records.Require(slice.chunk));
        exported.set_marks(exported.marks() + chunk->fingerprint.mark());
      }
    }
  }
  return blocks;
}

}  // namespace evenfs::server
