#pragma once

#include <vector>

#include "client/session/server_link.h"
#include "client/write/chunked_batch.h"
#include "common/base/thread_pool.h"
#include "common/chunk/sketch.h"
#include "common/stripe/read/frame_list.h"

namespace evenfs::client {

// Makes deltas for those new chunks of a batch that resemble stored ones. Not thread-safe.
//
// Deltas only save space, so nothing here fails or stalls a backup. If the server does not answer,
// or a base cannot be read, is wrong or is slow to come, the chunk just gets no delta.
class DeltaMaker {
 public:
  struct Candidate {
    uint32_t position = 0;  // In the batch.
    Sketch sketch{};
    ChunkId anchor{};  // As in FindBasesRequest.
  };
  struct Delta {
    uint32_t position = 0;
    PackedChunk frame;  // Is encrypted, if the volume is.
    std::shared_ptr<const StoredChunk> base;
  };

  // All the arguments must outlive the maker.
  DeltaMaker(const ChunkedBatch& chunked, ServerLink& server, ThreadPool& workers,
             const Deadline& deadline)
      : chunked_(chunked), server_(server), workers_(workers), deadline_(deadline) {}

  // `request` has the session, the batch and the pool binding of the candidates. Fails only if the
  // batch's own data cannot be read.
  absl::StatusOr<std::vector<Delta>> Make(pb::FindBasesRequest request,
                                          std::span<const Candidate> candidates);

 private:
  // A stored frame, and the chunks that have their bases in it.
  struct Wanted {
    StoredChunk frame;  // As FrameList describes it.
    uint64_t stored_bytes = 0;
    uint64_t saving = 0;  // What the chunks would take whole, judged by their bases.
    std::vector<Delta> deltas;
  };

  // Returns the frames that save the most for their size first.
  absl::StatusOr<std::vector<Wanted>> FindBases(pb::FindBasesRequest& request,
                                                std::span<const Candidate> candidates);
  // Fills in the deltas for which the base arrives and is worth it.
  absl::Status FetchAndEncode(std::span<Wanted> frames, uint64_t bytes, ChunkReader& reader);
  // Decompresses the fetched frame only as far as its last base reaches.
  absl::Status EncodeAgainst(Wanted& wanted, std::string_view fetched) const;
  absl::Status Encode(std::string_view base, Delta& delta) const;

  const ChunkedBatch& chunked_;
  ServerLink& server_;
  ThreadPool& workers_;
  const Deadline& deadline_;
};

}  // namespace evenfs::client
