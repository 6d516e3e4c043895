#pragma once

#include "absl/functional/function_ref.h"
#include "client/cache/frame_cache.h"

namespace evenfs::client {

// Whether a read has failed for a chunk that the server is about to make readable.
bool IsBrieflyWithheld(const absl::Status& status);

// Gives the content of chunks, from the frames and the bases that a FrameCache holds or fetches.
// Thread-safe.
class ChunkSource {
 public:
  using Chunks = std::span<const StoredChunk* const>;

  ChunkSource(NodeDirectory& nodes, bool hedge, const ChunkCipher* cipher,
              LocalChunkCache* local_cache)
      : frames_(nodes, hedge, cipher, local_cache) {}

  // Calls `use` with the index and the content of each chunk, in order. Fails as FrameCache::Get
  // does, or with DataLoss if a chunk is withheld or cannot be rebuilt.
  absl::Status Read(Chunks chunks, const Deadline& caller,
                    absl::FunctionRef<void(size_t, std::string_view)> use);

  // These are as in FrameCache.
  void Prefetch(Chunks chunks);
  uint64_t reach() const { return frames_.reach(); }

 private:
  FrameCache frames_;
};

}  // namespace evenfs::client
