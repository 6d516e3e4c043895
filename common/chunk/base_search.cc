#include "common/chunk/base_search.h"

#include "common/base/units.h"

namespace evenfs {

absl::StatusOr<ChunkId> BaseSearch::Find(Sketch sketch) {
  constexpr uint64_t kIdsBeforeCursor = 4;
  constexpr uint64_t kIdsAfterCursor = 16;
  // An equal index key alone is no evidence, since a large index has many by chance.
  constexpr int kMinIndexedResemblance = 3;
  constexpr int kMinNearbyResemblance = 2;
  constexpr int kFullResemblance = 6;

  ChunkId best{};
  int best_score = 0;
  const auto consider = [&](ChunkId candidate, int minimum) {
    ASSIGN_OR_RETURN(const Sketch other, store_.sketch_of(candidate));
    if (const int score = Resemblance(sketch, other); score >= minimum && score > best_score) {
      best = candidate;
      best_score = score;
    }
    return absl::OkStatus();
  };
  if (sketch != Sketch{} && cursor_ != 0) {
    for (uint64_t id = SaturatingMinus(cursor_, kIdsBeforeCursor); id < cursor_ + kIdsAfterCursor;
         ++id)
      RETURN_IF_ERROR(consider(ChunkId{id}, kMinNearbyResemblance));
  }
  if (sketch != Sketch{} && best_score < kFullResemblance) {
    ASSIGN_OR_RETURN(const ChunkId indexed, store_.find_indexed(sketch));
    if (indexed != ChunkId{}) RETURN_IF_ERROR(consider(indexed, kMinIndexedResemblance));
  }
  if (best != ChunkId{}) {
    cursor_ = Raw(best);
  } else if (cursor_ != 0) {
    ++cursor_;
  }
  return best;
}

}  // namespace evenfs
