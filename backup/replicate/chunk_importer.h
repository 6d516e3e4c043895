#pragma once

#include "absl/container/flat_hash_set.h"
#include "backup/replicate/route.h"

namespace evenfs::backup {

// A frame on its way to the target, with those of its chunks that go with it.
struct Outgoing {
  using Chunk = pb::ImportChunksRequest::Chunk;

  // Describes the chunks as the source does.
  static Outgoing Of(const Frame& frame, Scope scope);

  Scope scope{};     // The target's.
  PoolBinding pool;  // Set if the frame must go to that pool, to heal a chunk or to join its base.
  bool heals = false;
  PackedChunk packed;
  // Their locations say where they lie in the frame. The frame's own place is filled in later.
  std::vector<Chunk> chunks;
};

// Looks up and stores chunks at the target. All chunks that it finds or adds are pinned for the
// batch that is given. Thread-safe.
class ChunkImporter {
 public:
  struct Base {
    ChunkId id{};  // The target's.
    PoolId pool{};
  };

  ChunkImporter(Route& route, uint64_t replication) : route_(route), replication_(replication) {}

  // These two take the source's ids, and go by the chunk map.
  absl::StatusOr<std::vector<ChunkId>> FindLacking(std::span<const ChunkId> ids, uint64_t batch);
  // Leaves out the chunks that cannot serve as bases.
  absl::StatusOr<absl::flat_hash_map<ChunkId, Base>> FindBases(std::span<const ChunkId> ids,
                                                               uint64_t batch);

  // Looks the chunks up by their fingerprints, and adds those that are found to the chunk map.
  // Returns the source's ids of the others. Binds a frame that would heal a chunk to its pool.
  absl::StatusOr<absl::flat_hash_set<ChunkId>> Link(std::span<Outgoing* const> frames,
                                                    uint64_t batch);
  // The frames are durable on return.
  absl::Status Store(std::span<Outgoing* const> frames, uint64_t batch);

  absl::StatusOr<Scope> MapScope(Scope scope, const ChunkCatalog& catalog);

 private:
  absl::StatusOr<pb::FindImportedResponse> Find(std::span<const ChunkId> ids, bool as_bases,
                                                uint64_t batch);
  pb::ImportChunksRequest BeginImport(Scope scope, uint64_t batch) const;
  // The frames must have the same scope and pool binding.
  absl::Status StoreAlike(std::span<Outgoing* const> frames, uint64_t batch);
  // Adds the nodes that fail to the request's nodes to avoid, and returns the first failure.
  absl::Status Write(const pb::PlaceImportResponse& plan, std::span<Outgoing* const> frames,
                     pb::PlaceChunksRequest& placement, pb::ImportChunksRequest& import);

  Route& route_;
  const uint64_t replication_;
  absl::Mutex mutex_;
  std::map<Scope, Scope> scopes_ ABSL_GUARDED_BY(mutex_) = {{Scope{}, Scope{}}};
};

}  // namespace evenfs::backup
