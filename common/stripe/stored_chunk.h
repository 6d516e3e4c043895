#pragma once

#include <memory>

#include "absl/container/flat_hash_map.h"
#include "common/base/ids.h"
#include "common/base/status.h"
#include "common/chunk/fingerprint.h"
#include "proto/records.pb.h"

namespace evenfs {

// A chunk, and all that is needed to read it.
struct StoredChunk {
  ChunkId id{};
  pb::ChunkLocation location;
  std::shared_ptr<const pb::Stripe> stripe;
  Fingerprint fingerprint;  // Of a sealed one.
  std::string grant;        // If the reader may have nothing else of the stripe.
};

inline NodeId NodeOf(const StoredChunk& chunk) {
  return NodeId{chunk.stripe->shards(static_cast<int>(chunk.location.shard())).node()};
}

// Checks that the chunk lies inside one of the stripe's data shards.
absl::Status ValidateLocation(const pb::ChunkLocation& location, const pb::Stripe& stripe);

// By id, for the chunks that lie in them. Fails with DataLoss if one is malformed.
using SharedStripes = absl::flat_hash_map<uint64_t, std::shared_ptr<const pb::Stripe>>;
absl::StatusOr<SharedStripes> ShareStripes(
    const google::protobuf::RepeatedPtrField<pb::Stripe>& stripes);

}  // namespace evenfs
