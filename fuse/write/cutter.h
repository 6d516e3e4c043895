#pragma once

#include <memory>
#include <string>
#include <vector>

#include "common/base/lru_cache.h"
#include "common/base/thread_pool.h"
#include "common/chunk/chunker.h"
#include "common/chunk/fingerprint.h"
#include "fuse/journal/batch.h"

namespace evenfs::fuse {

// A batch's file data, cut into chunks. The bytes stay in the journal. Immutable.
struct CutBatch {
  // The last chunk of a file as an earlier batch left it, which only the end of the data had cut.
  struct Tail {
    uint64_t generation = 0;
    uint64_t offset = 0;
    std::string bytes;

    uint64_t end() const { return offset + bytes.size(); }
  };
  struct Run {
    uint64_t offset = 0;
    std::vector<uint32_t> chunks;  // Positions in the batch's chunks.
  };
  struct File {
    const InodeDelta* delta = nullptr;
    Tail carried;  // Is cut again with the data that follow it.
    std::vector<Run> runs;
  };
  struct Chunk {
    Fingerprint fingerprint;
    uint32_t file = 0;  // With `offset`, where it first occurs.
    uint64_t offset = 0;
    uint32_t length = 0;
    uint32_t crc32c = 0;
  };

  absl::Status Read(const File& file, uint64_t offset, std::span<char> out) const;
  // Fails with DataLoss unless the journal gives what was fingerprinted.
  absl::Status Read(const Chunk& chunk, std::string& content) const;

  std::shared_ptr<const Batch> batch;
  std::vector<File> files;    // Those with new data, in inode order.
  std::vector<Chunk> chunks;  // Distinct, in order of first occurrence.
};

// Cuts batches, which must come one at a time and in order. A file that is written from start to
// end gets the same chunks wherever the batches divide it, unless a batch adds less than a chunk.
class Cutter {
 public:
  Cutter(const pb::VolumeOptions& options, ThreadPool& workers);

  absl::StatusOr<CutBatch> Cut(std::shared_ptr<const Batch> batch);
  // For when files may not be as earlier batches left them.
  void Forget() { tails_.Clear(); }

 private:
  CutBatch::Tail FindTail(const InodeDelta& delta, ByteRange first_run);
  absl::Status KeepTails(const CutBatch& cut);

  const Chunker chunker_;
  ThreadPool& workers_;
  LruCache<InodeId, CutBatch::Tail> tails_;
};

}  // namespace evenfs::fuse
