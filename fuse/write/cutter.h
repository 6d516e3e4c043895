#pragma once

#include "common/base/lru_cache.h"
#include "common/base/thread_pool.h"
#include "common/chunk/splitter.h"
#include "client/write/chunked_batch.h"

namespace evenfs::fuse {

// Cuts batches, which must come one at a time and in order. The content of a file that is written
// from start to end gets the same chunks wherever the batches divide it, unless a batch adds less
// than a chunk.
class Cutter {
 public:
  Cutter(const pb::VolumeOptions& options, ThreadPool& workers);

  absl::StatusOr<CutBatch> Cut(std::shared_ptr<const Batch> batch);
  // For when files may not be as earlier batches left them.
  void Forget() { ends_.Clear(); }

 private:
  // Where the cutting of a file had got to.
  struct End {
    Splitter splitter;
    uint64_t generation = 0;
    CutBatch::Tail tail;
  };

  End FindEnd(const InodeDelta& delta, ByteRange first_run);
  // There is a splitter for each file.
  absl::Status KeepEnds(const CutBatch& cut, std::span<const Splitter> splitters);

  const Chunker chunker_;
  ThreadPool& workers_;
  LruCache<InodeId, End> ends_;
};

}  // namespace evenfs::fuse
