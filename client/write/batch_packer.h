#pragma once

#include <map>
#include <vector>

#include "client/write/delta_maker.h"
#include "common/chunk/framer.h"

namespace evenfs::client {

// Turns the chunks of one batch that the volume lacks into frames that are ready to be stored.
// Not thread-safe.
class BatchPacker {
 public:
  // The forms in which the server takes a chunk. Each allows the ones before it too.
  enum class Form : uint8_t { kLone, kInFrame, kDelta };
  struct NewChunk {
    uint32_t position = 0;  // In the batch.
    PoolBinding pool;
    Form form = Form::kLone;
    ChunkId anchor{};  // As in FindBasesRequest.
  };
  struct Frame {
    // Returns the location of each member, once the frame has been placed.
    std::vector<pb::ChunkLocation> Locations() const;

    PackedChunk packed;
    std::vector<PackedFrame::Member> members;  // Numbered by their positions.
    PoolBinding pool;
    std::shared_ptr<const StoredChunk> base;  // Set if the frame holds a delta.
  };

  // All the arguments must outlive the packer.
  BatchPacker(const ChunkedBatch& chunked, ServerLink& server, const pb::Session& session,
              ThreadPool& workers, const Deadline& deadline)
      : chunked_(chunked),
        server_(server),
        session_(session),
        workers_(workers),
        deadline_(deadline),
        sketches_(chunked.chunks.size()),
        has_sought_base_(chunked.chunks.size()) {}

  // Returns the frames in the order of their first chunks. `chunks` must be in the order of the
  // batch. A base is sought only once for each chunk, and its delta is kept for later calls.
  absl::StatusOr<std::vector<Frame>> Pack(std::span<const NewChunk> chunks);

  // Returns 0 unless the chunk has been packed, and was allowed to be a delta.
  Sketch sketch(uint32_t position) const { return sketches_[position]; }

 private:
  // Divides the chunks into runs, and calls `work` for each on the workers.
  absl::Status ForEachRun(std::span<const NewChunk> chunks,
                          const std::function<absl::Status(std::span<const NewChunk>)>& work) const;
  // The chunks of these must all have the same pool binding.
  absl::Status MakeDeltas(std::span<const NewChunk> chunks);
  absl::Status PackWhole(std::span<const NewChunk> chunks, std::vector<Frame>& frames) const;

  const ChunkedBatch& chunked_;
  ServerLink& server_;
  const pb::Session& session_;
  ThreadPool& workers_;
  const Deadline& deadline_;
  std::vector<Sketch> sketches_;
  std::vector<bool> has_sought_base_;
  std::map<uint32_t, DeltaMaker::Delta> deltas_;  // By position.
};

}  // namespace evenfs::client
