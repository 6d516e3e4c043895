#pragma once

#include "client/write/chunked_batch.h"
#include "common/base/lru_cache.h"
#include "common/base/thread_pool.h"
#include "common/chunk/splitter.h"

namespace evenfs::client {

// Splits the file data of batches into chunks. Batches must be passed one at a time, in order.
//
// It remembers where chunking stopped in the most recently written files. So a file that is written
// sequentially gets the same chunks wherever the batch boundaries fall, unless a batch adds less
// than one chunk to it.
class BatchChunker {
 public:
  BatchChunker(const pb::VolumeOptions& options, ThreadPool& workers);

  absl::StatusOr<ChunkedBatch> Cut(std::shared_ptr<const Batch> batch);
  // Discards the remembered state. Call it when files may no longer be as earlier batches left
  // them.
  void Forget() { ends_.Clear(); }

 private:
  // The state of chunking at the end of a file, from which the next batch can resume.
  struct End {
    Splitter splitter;
    uint64_t generation = 0;
    ChunkedBatch::Tail tail;
  };

  End FindEnd(const InodeDelta& delta, ByteRange first_run);
  // Remembers the ends of files. `splitters` has one element for each of `chunked.files`.
  absl::Status KeepEnds(const ChunkedBatch& chunked, std::span<const Splitter> splitters);

  const Chunker chunker_;
  ThreadPool& workers_;
  LruCache<InodeId, End> ends_;
};

}  // namespace evenfs::client
