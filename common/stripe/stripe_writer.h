#pragma once

#include <functional>
#include <span>
#include <string>
#include <vector>

#include "common/chunk/codec.h"
#include "common/stripe/node_directory.h"
#include "proto/node.pb.h"

namespace evenfs {

struct EncodedStripe {
  pb::Stripe stripe;
  std::vector<std::string> shards;
  std::string grant;
};

// Adds the parity. `nodes` has one entry for each data shard, then one for each parity shard.
EncodedStripe EncodeStripe(StripeId id, std::vector<std::string> data,
                           std::span<const NodeId> nodes);

// Lays chunks end to end as the plan says, notes in each where it lies, and adds the parity. A
// chunk that `chunk_at` gives null for is left out, as is a shard without any. There must be one.
EncodedStripe AssembleStripe(const pb::PlaceChunksResponse::StripePlan& plan,
                             const std::function<PackedChunk*(uint32_t)>& chunk_at);

struct WriteFailure {
  StripeId stripe;
  NodeId node;
  absl::Status status;
};

// Streams all the shards to their nodes at once. A stripe that no failure names is durable.
std::vector<WriteFailure> WriteStripes(NodeDirectory& nodes, std::span<const EncodedStripe> stripes,
                                       const std::function<bool()>& cancelled,
                                       const pb::PutTerms& terms = {});

}  // namespace evenfs
