#pragma once

#include <functional>

#include "common/base/ids.h"
#include "common/base/status.h"
#include "common/chunk/sketch.h"

namespace evenfs {

// Chooses a base for each new chunk of a batch, in order. Not thread-safe.
//
// An index of sketches finds most similar chunks, wherever they are. The rest are found by their
// position: chunk ids rise in the order of writing, so the earlier version of a changed chunk has
// an id just after that of the last chunk which was recognised. The search keeps a cursor there.
class BaseSearch {
 public:
  struct Store {
    // Returns the latest chunk whose sketch has the same index key, or 0.
    std::function<absl::StatusOr<ChunkId>(Sketch)> find_indexed;
    // Returns 0 if there is no such chunk, or if it cannot be a base.
    std::function<absl::StatusOr<Sketch>(ChunkId)> sketch_of;
  };

  explicit BaseSearch(Store store) : store_(std::move(store)) {}

  // Notes that the batch has this stored chunk next. For a delta, give its base.
  void Follow(ChunkId stored) { cursor_ = Raw(stored); }
  // Returns the base for the next new chunk, or 0.
  absl::StatusOr<ChunkId> Find(Sketch sketch);

 private:
  const Store store_;
  uint64_t cursor_ = 0;
};

}  // namespace evenfs
