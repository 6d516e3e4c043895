#pragma once

#include <functional>
#include <map>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "client/session/server_link.h"
#include "client/write/batch_packer.h"
#include "client/write/chunk_hints.h"
#include "client/write/chunked_batch.h"
#include "common/base/thread_pool.h"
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
  // If their forms were the reason, they are then stored in one that the server cannot object to.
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
  using Form = BatchPacker::Form;
  using Frame = BatchPacker::Frame;
  struct Chunk {
    State state = State::kInVolume;
    PoolBinding pool;          // The file's pool, or none if that pool was found full.
    Form form = Form::kDelta;  // Only ever goes down.
    // For a chunk that is in the volume or has been stored: the frame that a read of it fetches.
    // The node is 0 if it is not known.
    NodeId node{};
    uint32_t read_bytes = 0;
    ChunkId id{};                // Set if the chunk is in the volume, and its id is known.
    pb::ChunkLocation location;  // Set once it has been stored.
  };
  // The frames that one plan places. Their indexes are those of the plan.
  using Portion = std::vector<Frame*>;
  using Failures = absl::flat_hash_map<NodeId, absl::Status>;
  using StripePlan = pb::PlaceChunksResponse::StripePlan;

  pb::FindChunksRequest BeginFinding() const;
  // Has the server verify the hints, and drops those that it refuses.
  absl::Status CheckHints();
  // Asks the server about some chunks, which must all have the same pool binding.
  absl::Status Find(std::span<const uint32_t> asked);
  // The most that is allowed for a chunk that heals another, or that has been refused.
  Form CautiousForm() const;
  std::vector<uint32_t> MissingPositions() const;
  std::vector<BatchPacker::NewChunk> ListNewChunks() const;
  // Stores the frames, unless it finds that their chunks must be packed differently. Some are then
  // still missing on return.
  absl::Status StoreFrames(std::vector<Frame>& frames, Failures& failed,
                           const std::function<absl::Status()>& proceed);
  // Returns the frames to place next. They have the same pool binding and, over a slow link, are
  // limited to what it can send in a short time.
  Portion NextPortion(std::vector<Frame>& frames) const;
  pb::PlaceChunksRequest MakePlacement(const Portion& portion) const;
  // Unbinds the chunks from their pool, which is full, and asks the server about them again.
  absl::Status Spill(const Portion& portion);
  // Rules out the deltas whose bases are in another pool, and returns whether there were any.
  bool DropDeltasOutside(PoolId pool, const Portion& portion);
  absl::Status WritePlan(const pb::PlaceChunksResponse& plan, const Portion& portion,
                         Failures& failed, const std::function<absl::Status()>& proceed);
  // Adds the nodes that failed to `failed`. Chunks of their stripes stay missing.
  absl::Status WriteGroup(std::span<const StripePlan* const> plans, const Portion& portion,
                          Failures& failed);
  void NoteStored(Frame& frame, NodeId node);

  const ChunkedBatch& chunked_;
  ServerLink& server_;
  const pb::Session& session_;
  KnownChunks& known_;
  const Deadline& deadline_;
  BatchPacker packer_;
  std::vector<FileHint> hints_;
  // A pool in which storing the missing chunks would also repair older files.
  PoolBinding ailing_pool_;
  std::map<PoolId, uint64_t> spilled_bytes_;
  std::vector<Chunk> chunks_;
  std::vector<pb::Stripe> stripes_;
  bool met_damage_ = false;
};

}  // namespace evenfs::client
