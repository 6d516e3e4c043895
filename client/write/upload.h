#pragma once

#include <functional>
#include <map>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "client/session/server_link.h"
#include "client/write/chunk_hints.h"
#include "client/write/chunked_batch.h"
#include "common/base/thread_pool.h"
#include "common/chunk/codec.h"
#include "common/stripe/stripe_writer.h"

namespace evenfs::client {

// Stores on the nodes those chunks of one batch that the volume lacks. A failed step can be
// repeated, and keeps the progress that it had made. Not thread-safe.
class Upload {
 public:
  // All the arguments must outlive the upload. `deadline` is renewed for each call.
  Upload(const ChunkedBatch& chunked, ServerLink& server, const pb::Session& session,
         ThreadPool& workers, KnownChunks& known, const Deadline& deadline);

  // Asks the server which chunks must be stored. Skips the chunks for which `coming` returns true,
  // meaning that an earlier batch is storing them.
  absl::Status FindMissing(const std::function<bool(const ChunkedBatch::ChunkKey&)>& coming);
  std::vector<ChunkedBatch::ChunkKey> missing() const;
  // Whether the server last answered that another mount is storing some of the chunks.
  bool awaits_others() const;

  // Forgets the stripes that the server refused to commit, and marks their chunks as missing again.
  void DropRefusedStripes(const pb::CommitResponse& refusal);

  // Stores the missing chunks, which are all durable on success. Calls `proceed` after each group
  // of stripes, and stops if that fails.
  absl::Status Store(const std::function<absl::Status()>& proceed);
  // Whether the link to the nodes is too slow to take a whole batch at a time.
  bool is_slow() const;
  // Whether a step has failed because the journal could not be read.
  bool met_damage() const { return met_damage_; }

  pb::CommitRequest MakeCommit() const;
  // Adds the chunk ids in the response to the known chunks. Call it after a successful commit.
  absl::Status Learn(const pb::CommitResponse& response);

 private:
  enum class State : uint8_t { kHinted, kInVolume, kAwaited, kMissing, kStored };
  struct Chunk {
    State state = State::kInVolume;
    PoolBinding pool;  // The file's pool, or none if that pool was found full.
    NodeId node{};     // The node that holds the chunk, if known.
    // For a chunk that is already in the volume, only the stored length is set.
    pb::ChunkLocation location;
  };
  // The missing chunks, compressed, by position in the batch.
  using Packed = absl::flat_hash_map<uint32_t, PackedChunk>;
  using StripePlan = pb::PlaceChunksResponse::StripePlan;

  pb::FindChunksRequest BeginFinding() const;
  // Has the server verify the hints, and drops those that it refuses.
  absl::Status CheckHints();
  // Asks the server about some chunks, which must all have the same pool binding.
  absl::Status Find(std::span<const uint32_t> asked);
  // Unbinds some chunks from their pool, which is full, and asks the server about them again.
  absl::Status Spill(std::span<const uint32_t> positions, const Packed& packed);
  std::vector<uint32_t> MissingPositions() const;
  absl::StatusOr<Packed> Pack() const;
  // Returns the missing chunks to place next. They have the same pool binding and, over a slow
  // link, are limited to what it can send in a short time.
  std::vector<uint32_t> NextPortion(const Packed& packed) const;
  absl::Status WritePlan(const pb::PlaceChunksResponse& plan, const std::vector<uint32_t>& wanted,
                         Packed& packed, absl::flat_hash_map<NodeId, absl::Status>& failed,
                         const std::function<absl::Status()>& proceed);
  pb::PlaceChunksRequest MakePlacement(const std::vector<uint32_t>& wanted,
                                       const Packed& packed) const;
  // Adds the nodes that failed to `failed`. Chunks of their stripes stay missing.
  absl::Status WriteGroup(std::span<const StripePlan* const> plans,
                          const std::vector<uint32_t>& wanted, Packed& packed,
                          absl::flat_hash_map<NodeId, absl::Status>& failed);

  const ChunkedBatch& chunked_;
  ServerLink& server_;
  const pb::Session& session_;
  ThreadPool& workers_;
  KnownChunks& known_;
  const Deadline& deadline_;
  std::vector<FileHint> hints_;
  // A pool in which storing the missing chunks would also repair older files.
  PoolBinding ailing_pool_;
  std::map<PoolId, uint64_t> spilled_bytes_;
  std::vector<Chunk> chunks_;
  std::vector<pb::Stripe> stripes_;
  bool met_damage_ = false;
};

}  // namespace evenfs::client
