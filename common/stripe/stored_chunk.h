#pragma once

#include <memory>

#include "absl/container/flat_hash_map.h"
#include "common/base/ids.h"
#include "common/base/status.h"
#include "common/chunk/fingerprint.h"
#include "proto/records.pb.h"

namespace evenfs {

// A chunk's id, and everything that is needed to read the chunk.
struct StoredChunk {
  ChunkId id{};
  pb::ChunkLocation location;
  std::shared_ptr<const pb::Stripe> stripe;
  // Set if it was asked for, or if the chunk is encrypted, since its key is derived from this.
  Fingerprint fingerprint;
  std::string grant;  // Set if the reader may read only this chunk, and not the rest of the stripe.
};

inline NodeId NodeOf(const StoredChunk& chunk) {
  return NodeId{chunk.stripe->shards(static_cast<int>(chunk.location.shard())).node()};
}

// Checks that the chunk lies inside one of the stripe's data shards.
absl::Status ValidateLocation(const pb::ChunkLocation& location, const pb::Stripe& stripe);

// Stripes by id, for the StoredChunks that lie in them to share.
using SharedStripes = absl::flat_hash_map<uint64_t, std::shared_ptr<const pb::Stripe>>;
// Copies `stripes` into such a map. Fails with DataLoss if a stripe is malformed.
absl::StatusOr<SharedStripes> ShareStripes(
    const google::protobuf::RepeatedPtrField<pb::Stripe>& stripes);

}  // namespace evenfs
