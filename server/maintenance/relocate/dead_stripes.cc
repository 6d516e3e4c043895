#include "server/maintenance/relocate/dead_stripes.h"

#include "server/chunks/chunk_table.h"
#include "server/nodes/space.h"

namespace evenfs::server {

absl::StatusOr<std::vector<StripeId>> DropDeadStripes(Job& job, Pins& pins,
                                                      DirtyStripeGroups& dirty_groups,
                                                      std::span<const StripeId> stripes) {
  constexpr uint64_t kChunksInCommit = 16'384;
  if (job.metadata().counters().salvaged()) return std::vector(stripes.begin(), stripes.end());
  std::vector<StripeId> kept;
  uint64_t freed = 0;
  const auto drop_some = [&](Transaction& transaction) {
    const pb::VolumeCounters before = transaction.counters();
    ChunkTable table(transaction);
    for (; !stripes.empty() && before.chunks() - transaction.counters().chunks() < kChunksInCommit;
         stripes = stripes.subspan(1)) {
      ASSIGN_OR_RETURN(const bool gone, table.DropIfDead(stripes[0], [&](ChunkId chunk) {
        return pins.IsPinned(chunk);
      }));
      if (gone) {
        dirty_groups.Add(stripes[0]);
      } else {
        kept.push_back(stripes[0]);
      }
    }
    freed += RawBytes(before) - RawBytes(transaction.counters());
    return table.Flush();
  };
  while (!stripes.empty()) {
    RETURN_IF_ERROR(pins.WithoutNewPins([&] { return job.metadata().Commit(drop_some); }));
  }
  job.progress().set_freed_bytes(job.progress().freed_bytes() + freed);
  return kept;
}

}  // namespace evenfs::server
