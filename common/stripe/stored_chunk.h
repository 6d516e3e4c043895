#pragma once

#include <memory>

#include "absl/container/flat_hash_map.h"
#include "common/base/ids.h"
#include "common/base/status.h"
#include "common/chunk/fingerprint.h"
#include "common/chunk/frame.h"
#include "proto/mount.pb.h"

namespace evenfs {

// A chunk's id, and everything that is needed to read the chunk.
struct StoredChunk {
  ChunkId id{};
  pb::ChunkLocation location;
  std::shared_ptr<const pb::Stripe> stripe;
  // Set if it was asked for, or if the chunk is encrypted, since its key is derived from this.
  Fingerprint fingerprint;
  std::string grant;  // Set if the reader may read only this chunk, and not the rest of the stripe.
  std::shared_ptr<const StoredChunk> base;  // Set if the chunk is a delta.
  pb::Withholding withheld = pb::WITHHOLDING_NONE;
};

// Whether the reader may not see the chunk's frame or base, so that a node must extract the chunk.
inline bool NeedsExtracting(const StoredChunk& chunk) {
  return !chunk.grant.empty() && !IsLone(chunk.location);
}

inline NodeId NodeOf(const StoredChunk& chunk) {
  return NodeId{chunk.stripe->shards(static_cast<int>(chunk.location.shard())).node()};
}

// Checks that the chunk lies inside its frame, and that inside one of the stripe's data shards.
absl::Status ValidateLocation(const pb::ChunkLocation& location, const pb::Stripe& stripe);

// Stripes by id, for the StoredChunks that lie in them to share.
using SharedStripes = absl::flat_hash_map<uint64_t, std::shared_ptr<const pb::Stripe>>;
// Copies `stripes` into such a map. Fails with DataLoss if a stripe is malformed.
absl::StatusOr<SharedStripes> ShareStripes(
    const google::protobuf::RepeatedPtrField<pb::Stripe>& stripes);

// Joins a chunk, and its base if it has one, to their stripes. Fails with DataLoss if they do not
// fit together.
absl::StatusOr<StoredChunk> ResolveChunk(const pb::Recipes::Chunk& chunk,
                                         const SharedStripes& stripes);

}  // namespace evenfs
