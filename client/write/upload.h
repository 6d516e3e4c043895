#pragma once

#include <functional>
#include <map>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "common/base/thread_pool.h"
#include "common/chunk/codec.h"
#include "common/stripe/stripe_writer.h"
#include "client/session/server_link.h"
#include "client/write/chunked_batch.h"
#include "fuse/write/references.h"

namespace evenfs::fuse {

// Gets the chunks of one batch that the volume lacks onto its nodes. A step that fails can be
// repeated, and keeps what it had achieved. Not thread-safe.
class Upload {
 public:
  // All the arguments must outlive the upload. `deadline` is renewed for each call.
  Upload(const CutBatch& cut, ServerLink& server, const pb::Session& session, ThreadPool& workers,
         KnownChunks& known, const Deadline& deadline);

  // Asks which chunks must be stored. Those that `coming` says an earlier batch will bring need
  // not.
  absl::Status FindMissing(const std::function<bool(const CutBatch::Name&)>& coming);
  std::vector<CutBatch::Name> missing() const;
  // Whether the last answer was that another mount is storing some.
  bool awaits_others() const;

  // Their chunks count as missing again.
  void DropRefusedStripes(const pb::CommitResponse& refusal);

  // On success every missing chunk is durable.
  absl::Status Store();

  pb::CommitRequest MakeCommit() const;
  // Adds to the known chunks, once that request has been committed.
  absl::Status Learn(const pb::CommitResponse& response);

 private:
  enum class State : uint8_t { kReferenced, kInVolume, kAwaited, kMissing, kStored };
  struct Chunk {
    State state = State::kInVolume;
    Binding pool;                // Its file's, unless that has been found full.
    NodeId node{};               // Where it lies, if that is known.
    pb::ChunkLocation location;  // Only its stored length, for one that is in the volume.
  };
  // The missing chunks, compressed, by position in the batch.
  using Packed = absl::flat_hash_map<uint32_t, PackedChunk>;
  using StripePlan = pb::PlaceChunksResponse::StripePlan;

  pb::FindChunksRequest BeginFinding() const;
  // Drops those that the server refuses.
  absl::Status CheckReferences();
  // These two take some chunks of one binding.
  absl::Status Find(std::span<const uint32_t> asked);
  absl::Status Spill(std::span<const uint32_t> positions, const Packed& packed);
  std::vector<uint32_t> MissingPositions() const;
  absl::StatusOr<Packed> Pack() const;
  pb::PlaceChunksRequest MakePlacement(const std::vector<uint32_t>& wanted,
                                       const Packed& packed) const;
  // Adds the nodes that failed to `failed`. Chunks of their stripes stay missing.
  absl::Status WriteGroup(std::span<const StripePlan* const> plans,
                          const std::vector<uint32_t>& wanted, Packed& packed,
                          absl::flat_hash_map<NodeId, absl::Status>& failed);

  const CutBatch& cut_;
  ServerLink& server_;
  const pb::Session& session_;
  ThreadPool& workers_;
  KnownChunks& known_;
  const Deadline& deadline_;
  std::vector<FileReference> references_;
  Binding ailing_pool_;
  std::map<PoolId, uint64_t> spilled_bytes_;
  std::vector<Chunk> chunks_;
  std::vector<pb::Stripe> stripes_;
};

}  // namespace evenfs::fuse
