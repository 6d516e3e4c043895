#pragma once

#include <functional>
#include <span>
#include <string>
#include <vector>

#include "common/stripe/node_directory.h"
#include "proto/records.pb.h"

namespace evenfs {

struct EncodedStripe {
  pb::Stripe stripe;
  std::vector<std::string> shards;
};

// Adds the parity. `nodes` has one entry for each data shard, then one for each parity shard.
EncodedStripe EncodeStripe(StripeId id, std::vector<std::string> data,
                           std::span<const NodeId> nodes);

struct WriteFailure {
  StripeId stripe;
  NodeId node;
  absl::Status status;
};

// Streams all the shards to their nodes at once. A stripe that no failure names is durable.
std::vector<WriteFailure> WriteStripes(NodeDirectory& nodes, std::span<const EncodedStripe> stripes,
                                       const std::function<bool()>& cancelled);

}  // namespace evenfs
