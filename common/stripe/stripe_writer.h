#pragma once

#include <functional>
#include <span>
#include <string>
#include <vector>

#include "common/chunk/codec.h"
#include "common/stripe/encoded_stripe.h"
#include "common/stripe/node_directory.h"
#include "common/stripe/shard_sender.h"
#include "proto/node.pb.h"

namespace evenfs {

// Computes the parity for `data`, and returns the whole stripe. `nodes` has one entry for each data
// shard, then one for each parity shard.
EncodedStripe EncodeStripe(StripeId id, std::vector<std::string> data,
                           std::span<const NodeId> nodes);

// Concatenates chunks into data shards as `plan` says, records each chunk's position in its
// `location`, and adds the parity. A chunk for which `chunk_at` returns null is left out, and so is
// a shard that ends up empty. At least one chunk must remain.
EncodedStripe AssembleStripe(const pb::PlaceChunksResponse::StripePlan& plan,
                             const std::function<PackedChunk*(uint32_t)>& chunk_at);

// Streams the stripes' shards to their nodes, and returns the failures. A stripe that appears in no
// failure is durable.
std::vector<WriteFailure> WriteStripes(NodeDirectory& nodes, std::span<const EncodedStripe> stripes,
                                       const std::function<bool()>& cancelled,
                                       const pb::PutOptions& options = {});
// Like WriteStripes, but sends only `shards`. The caller stores the rest.
std::vector<WriteFailure> WriteShards(NodeDirectory& nodes, std::span<const ShardOfStripe> shards,
                                      const std::function<bool()>& cancelled,
                                      const pb::PutOptions& options);

}  // namespace evenfs
