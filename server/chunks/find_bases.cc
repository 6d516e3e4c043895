#include "server/chunks/find_bases.h"

#include <algorithm>

#include "common/chunk/base_search.h"
#include "server/chunks/recipes.h"
#include "server/nodes/pool_records.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

// Returns a base in the pool, or 0, for each of the request's sketches.
absl::StatusOr<std::vector<ChunkId>> FindBasesIn(const Reader& reader, Scope scope, PoolId pool,
                                                 const pb::FindBasesRequest& request,
                                                 ChunkIndex& index) {
  ChunkRecords& records = index.records();
  const auto find_own = [&](ChunkId id) -> absl::StatusOr<const ChunkRecord*> {
    ASSIGN_OR_RETURN(const ChunkRecord* chunk, records.Find(id));
    return chunk != nullptr && chunk->scope == scope && chunk->pool == pool ? chunk : nullptr;
  };
  const auto find_indexed = [&](Sketch sketch) -> absl::StatusOr<ChunkId> {
    ASSIGN_OR_RETURN(const auto indexed, reader.Find<pb::FingerprintRecord>(
                                             keys::SketchKey(scope, pool, IndexKeyOf(sketch))));
    return ChunkId{indexed ? indexed->chunk() : 0};
  };
  const auto sketch_of = [&](ChunkId id) -> absl::StatusOr<Sketch> {
    ASSIGN_OR_RETURN(const ChunkRecord* chunk, find_own(id));
    return chunk == nullptr ? Sketch{} : chunk->sketch;
  };
  BaseSearch search({find_indexed, sketch_of});
  std::vector<ChunkId> bases;
  for (int i = 0; i < request.sketches_size(); ++i) {
    if (const ChunkId anchor{request.anchors(i)}; anchor != ChunkId{}) {
      ASSIGN_OR_RETURN(const ChunkRecord* chunk, find_own(anchor));
      if (chunk != nullptr)
        search.Follow(chunk->location.base() != 0 ? ChunkId{chunk->location.base()} : anchor);
    }
    ASSIGN_OR_RETURN(const ChunkId base, search.Find(Sketch{request.sketches(i)}));
    ASSIGN_OR_RETURN(const bool usable, base == ChunkId{} ? false : index.CanBeBase(base, pool));
    ASSIGN_OR_RETURN(const ChunkUses uses, usable ? records.Uses(base) : ChunkUses());
    bases.push_back(uses.any() ? base : ChunkId{});
  }
  return bases;
}

}  // namespace

absl::StatusOr<std::vector<ChunkId>> FindBases(const Reader& reader, Scope scope, const NodeSet& up,
                                               const pb::FindBasesRequest& request,
                                               pb::FindBasesResponse& response) {
  if (request.anchors_size() != request.sketches_size())
    return absl::InvalidArgumentError("each sketch needs an anchor");
  ChunkIndex index(reader, scope, up);
  ASSIGN_OR_RETURN(const PoolRecords pools, ReadPools(reader));
  // A batch is placed in one pool, so this takes the pool that has the most bases.
  std::vector<ChunkId> best(request.sketches_size());
  for (const auto& [pool, record] : pools) {
    if (BindingOf(request).value_or(pool) != pool) continue;
    ASSIGN_OR_RETURN(auto bases, FindBasesIn(reader, scope, pool, request, index));
    if (std::ranges::count(bases, ChunkId{}) < std::ranges::count(best, ChunkId{}))
      best = std::move(bases);
  }
  for (const ChunkId base : best) response.add_bases(Raw(base));
  std::erase(best, ChunkId{});
  RecipeGatherer gatherer(reader, pb::RECIPE_DETAIL_FINGERPRINTS, *response.mutable_recipes());
  for (const ChunkId base : best) RETURN_IF_ERROR(gatherer.AddChunk(base));
  return best;
}

}  // namespace evenfs::server
