// Salvages the pages of files, and recomputes the reference counts of shared pages and chunks.
#include <sys/stat.h>

#include "common/chunk/frame.h"
#include "server/chunks/chunk_records.h"
#include "server/chunks/recipes.h"
#include "server/recovery/salvage/salvage.h"
#include "server/store/blocks/tree_block.h"
#include "server/store/schema/keys.h"
#include "server/store/schema/stripes.h"

namespace evenfs::server {
namespace {

absl::Status SalvageFile(ScratchStore& store, ChunkRecords& chunks, pb::InodeRecord& record) {
  pb::Attributes& inode = *record.mutable_attributes();
  const InodeId id{inode.inode()};
  uint64_t kept_bytes = 0;
  uint64_t truncated_bytes = 0;
  bool whole = true;
  RETURN_IF_ERROR(store.Revise<pb::PageLink>(
      keys::PagesOf(id),
      [&](std::string_view key, const pb::PageLink& link) -> absl::StatusOr<bool> {
        const uint64_t number = keys::LastNumber(key);
        const bool truncation = IsTruncatedAway(record, number, link);
        ASSIGN_OR_RETURN(
            const std::optional<uint64_t> bytes,
            MeasurePage(
                store, chunks, link,
                truncation ? kPageBytes : SaturatingMinus(inode.size(), number * kPageBytes)));
        (truncation ? truncated_bytes : kept_bytes) += bytes.value_or(0);
        whole &= bytes && link.generation() <= inode.generation();
        return bytes && !truncation;
      }));
  whole &= kept_bytes + truncated_bytes == inode.data_bytes();
  inode.set_data_bytes(kept_bytes);
  record.clear_truncations();
  // A file that NotePart has marked is complete after all if it has no page that could be stale.
  if (whole && kept_bytes == 0) return store.Delete(IncompleteKey(id));
  return whole ? absl::OkStatus() : store.Set(IncompleteKey(id), "");
}

absl::Status CountUse(ScratchStore& store, ChunkId chunk, uint64_t ChunkUses::* count) {
  const std::string key = keys::ChunkReferenceCounts(BlockOf(chunk));
  ASSIGN_OR_RETURN(const auto encoded, store.Require<pb::ChunkReferenceCounts>(key));
  ASSIGN_OR_RETURN(ChunkReferenceCounts counts, DecodeReferenceCounts(encoded));
  ++(counts[SlotOf(chunk)].*count);
  return store.Put(key, EncodeReferenceCounts(counts));
}

absl::Status CountSlices(ScratchStore& store, const pb::Page& page) {
  ASSIGN_OR_RETURN(const Slices slices, DecodePage(page));
  for (const Slice& slice : slices)
    RETURN_IF_ERROR(CountUse(store, slice.chunk, &ChunkUses::slices));
  return absl::OkStatus();
}

// The slices must have been counted. Those counts do not change here, so they may be cached.
absl::Status CountDeltas(ScratchStore& store) {
  ChunkRecords records(store);
  return ForEachChunk(store, [&](ChunkId id, const ChunkRecord& chunk) {
    if (!IsDelta(chunk.location)) return absl::OkStatus();
    ASSIGN_OR_RETURN(const ChunkUses uses, records.Uses(id));
    if (uses.slices == 0) return absl::OkStatus();
    return CountUse(store, ChunkId{chunk.location.base()}, &ChunkUses::deltas);
  });
}

absl::Status CountLink(ScratchStore& store, const pb::PageLink& link) {
  if (!link.has_shared_hash()) return CountSlices(store, link.single_slice());
  const std::string key = keys::SharedPage(link.shared_hash());
  ASSIGN_OR_RETURN(auto shared, store.Require<pb::SharedPage>(key));
  shared.set_reference_count(shared.reference_count() + 1);
  if (shared.reference_count() == 1) RETURN_IF_ERROR(CountSlices(store, shared.page()));
  return store.Put(key, shared);
}

// Counts a reference to the block, and on the first one those that the block holds.
absl::Status CountTreeBlock(ScratchStore& store, const std::string& top) {
  for (std::vector<std::string> waiting = {top}; !waiting.empty();) {
    const std::string hash = std::move(waiting.back());
    waiting.pop_back();
    ASSIGN_OR_RETURN(auto uses, store.Find<pb::TreeBlockUses>(keys::TreeBlockUses(hash)));
    if (!uses) {
      uses.emplace();
      ASSIGN_OR_RETURN(const TreeBlockPtr block, StoredBlocks(store).Load(hash));
      for (const pb::TreeItem& item : block->items()) {
        if (item.has_tree()) waiting.push_back(item.tree().hash());
        if (item.has_page()) RETURN_IF_ERROR(CountLink(store, item.page()));
      }
    }
    uses->set_reference_count(uses->reference_count() + 1);
    RETURN_IF_ERROR(store.Put(keys::TreeBlockUses(hash), *uses));
  }
  return absl::OkStatus();
}

// Also deletes the blocks that no snapshot has.
absl::Status CountTreeBlocks(ScratchStore& store, pb::VolumeCounters& counters) {
  RETURN_IF_ERROR(store.DeleteAll(keys::kAllTreeBlockUses));
  RETURN_IF_ERROR(store.ForEach<pb::Snapshot>(
      keys::kAllSnapshots, "", [&](const pb::Snapshot& snapshot) -> absl::StatusOr<bool> {
        if (snapshot.has_tree()) RETURN_IF_ERROR(CountTreeBlock(store, snapshot.tree().hash()));
        return true;
      }));
  return store.Scan(keys::kAllTreeBlocks, "",
                    [&](std::string_view key, std::string_view) -> absl::StatusOr<bool> {
                      ASSIGN_OR_RETURN(const auto uses,
                                       store.Get(keys::TreeBlockUses(key.substr(1))));
                      if (uses) counters.set_tree_blocks(counters.tree_blocks() + 1);
                      if (!uses) RETURN_IF_ERROR(store.Delete(key));
                      return true;
                    });
}

}  // namespace

absl::StatusOr<std::optional<uint64_t>> MeasurePage(const Reader& store, ChunkRecords& chunks,
                                                    const pb::PageLink& link, uint64_t max_end) {
  const absl::StatusOr<Slices> slices = SlicesOf(store, link);
  if (absl::IsDataLoss(slices.status())) return std::nullopt;
  RETURN_IF_ERROR(slices.status());
  uint64_t bytes = 0;
  for (const Slice& slice : *slices) {
    ASSIGN_OR_RETURN(const ChunkRecord* chunk, chunks.Find(slice.chunk));
    if (chunk == nullptr || slice.end() > max_end) return std::nullopt;
    bytes += slice.length;
  }
  return bytes;
}

absl::Status SalvagePages(ScratchStore& store) {
  ChunkRecords chunks(store);
  return store.Revise<pb::InodeRecord>(keys::kAllInodes,
                                       [&](auto, pb::InodeRecord& record) -> absl::StatusOr<bool> {
                                         record.mutable_attributes()->clear_link_count();
                                         if (S_ISREG(record.attributes().mode()))
                                           RETURN_IF_ERROR(SalvageFile(store, chunks, record));
                                         return true;
                                       });
}

absl::Status CountReferences(ScratchStore& store, pb::VolumeCounters& counters) {
  RETURN_IF_ERROR(
      store.Revise<pb::SharedPage>(keys::kAllSharedPages, [](auto, pb::SharedPage& page) {
        page.clear_reference_count();
        return true;
      }));
  RETURN_IF_ERROR(store.Revise<pb::PageLink>(
      keys::kAllPages, [&](std::string_view key, const pb::PageLink& link) -> absl::StatusOr<bool> {
        ASSIGN_OR_RETURN(const auto owner, store.Get(keys::Inode(keys::OwnerOf(key))));
        if (owner) RETURN_IF_ERROR(CountLink(store, link));
        return owner.has_value();
      }));
  RETURN_IF_ERROR(CountTreeBlocks(store, counters));
  RETURN_IF_ERROR(store.Revise<pb::SharedPage>(
      keys::kAllSharedPages,
      [](auto, const pb::SharedPage& page) { return page.reference_count() > 0; }));
  RETURN_IF_ERROR(CountDeltas(store));
  return store.Revise<pb::StripeRecord>(
      keys::kAllStripes, [&](auto, pb::StripeRecord& record) -> absl::StatusOr<bool> {
        ASSIGN_OR_RETURN(const auto chunks, ChunksOf(store, StripeId{record.stripe().id()}));
        for (const auto& [id, chunk, uses] : chunks)
          record.set_live_bytes(record.live_bytes() +
                                CountChunk(chunk.location, uses, 1, counters));
        return true;
      });
}

}  // namespace evenfs::server
