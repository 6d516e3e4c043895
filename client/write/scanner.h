#pragma once

#include <deque>

#include "client/write/chunked_batch.h"
#include "common/base/buffer.h"
#include "common/base/thread_pool.h"
#include "common/chunk/splitter.h"

namespace evenfs::client {

// Splits a batch's data into chunks on the calling thread. It reads the data into buffers, called
// windows, and hands each finished window to the workers for fingerprinting.
class Scanner {
 public:
  Scanner(ChunkedBatch& chunked, const Chunker& chunker, ThreadPool& workers);

  // Splits one range of a file, and adds the result to the file's `runs` and `zeros`. The new
  // slices index the list that Finish returns.
  absl::Status Scan(uint32_t file, ByteRange range, Splitter& splitter);
  // Returns every chunk found, including duplicates. Fails with DataLoss if the data read from the
  // journal do not match the records' checksums. After this, each chunk's own checksum protects it.
  absl::StatusOr<std::deque<ChunkedBatch::Chunk>> Finish();

 private:
  struct Window {
    Buffer bytes;
    size_t used = 0;
    std::vector<std::pair<ChunkedBatch::Chunk*, std::string_view>> chunks;
  };

  // Reads more of `range`, and extends `unsplit` over it. `unsplit` is the part at the end of the
  // window that has not been split yet.
  absl::Status ReadMore(uint32_t file, ByteRange range, std::string_view& unsplit);
  void HashWindow();
  void Add(uint32_t file, uint64_t offset, Splitter::Kind kind, std::string_view content);
  ChunkedBatch::Slice Gather(uint32_t file, ByteRange range, std::string_view framing);
  void EndGathering();

  ChunkedBatch& chunked_;
  DataCheck check_{*chunked_.batch};
  const size_t lookahead_;
  const size_t capacity_;
  std::deque<ChunkedBatch::Chunk> chunks_;
  std::shared_ptr<Window> window_;
  std::string gathered_;
  // The index of the chunk that is being built in `gathered_`, if that is not empty.
  uint32_t gathering_ = 0;
  TaskGroup hashing_;
};

}  // namespace evenfs::client
