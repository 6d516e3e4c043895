#pragma once

#include <deque>

#include "common/base/buffer.h"
#include "common/base/thread_pool.h"
#include "common/chunk/splitter.h"
#include "client/write/chunked_batch.h"

namespace evenfs::fuse {

// Splits a batch's data on the calling thread, and has workers fingerprint each window of it that
// it is done with.
class Scanner {
 public:
  Scanner(CutBatch& cut, const Chunker& chunker, ThreadPool& workers);

  // Adds to the file's runs and zeros. Its slices name positions in the list that Finish gives.
  absl::Status Scan(uint32_t file, ByteRange range, Splitter& splitter);
  // Fails with DataLoss if the journal did not give what was written. From then on the chunks have
  // checksums of their own.
  absl::StatusOr<std::deque<CutBatch::Chunk>> Finish();

 private:
  struct Window {
    Buffer bytes;
    size_t used = 0;
    std::vector<std::pair<CutBatch::Chunk*, std::string_view>> chunks;
  };

  // Extends `unsplit`, which ends the window, by some of what follows it in `range`.
  absl::Status ReadMore(uint32_t file, ByteRange range, std::string_view& unsplit);
  void HashWindow();
  void Add(uint32_t file, uint64_t offset, Splitter::Kind kind, std::string_view content);
  CutBatch::Slice Gather(uint32_t file, ByteRange range, std::string_view framing);
  void EndGathering();

  CutBatch& cut_;
  DataCheck check_{*cut_.batch};
  const size_t lookahead_;
  const size_t capacity_;
  std::deque<CutBatch::Chunk> chunks_;
  std::shared_ptr<Window> window_;
  std::string gathered_;
  uint32_t gathering_ = 0;  // The chunk that `gathered_` is for, unless that is empty.
  TaskGroup hashing_;
};

}  // namespace evenfs::fuse
