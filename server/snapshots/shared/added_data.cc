#include "server/snapshots/shared/added_data.h"

#include "common/chunk/frame.h"
#include "server/chunks/recipes.h"

namespace evenfs::server {

absl::Status AddedData::Count(const pb::TreeBlock& block) {
  for (const pb::TreeItem& item : block.items()) {
    if (!item.has_page()) continue;
    ASSIGN_OR_RETURN(const Slices slices, SlicesOf(view_, item.page()));
    for (const Slice& slice : slices) {
      if (slice.chunk < first_new_) continue;
      if (counted_.Find(BlockOf(slice.chunk)) == nullptr) counted_.Put(BlockOf(slice.chunk), 0);
      uint32_t& counted = *counted_.Find(BlockOf(slice.chunk));
      const uint32_t bit = 1U << SlotOf(slice.chunk);
      if ((std::exchange(counted, counted | bit) & bit) != 0) continue;
      ASSIGN_OR_RETURN(const ChunkRecord* chunk, chunks_.Require(slice.chunk));
      bytes_ += StoredShare(chunk->location);
    }
  }
  return absl::OkStatus();
}

}  // namespace evenfs::server
