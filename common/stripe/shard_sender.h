#pragma once

#include "common/stripe/encoded_stripe.h"
#include "common/stripe/node_directory.h"
#include "proto/node.pb.h"

namespace evenfs {

using ShardOfStripe = std::pair<const EncodedStripe*, int>;

// Streams the shards to their nodes, and appends an entry to `failures` for each one that fails. A
// mount's shards are paced by its uplink window. Over a slow link they are sent in the order
// listed.
void SendShards(NodeDirectory& nodes, const std::vector<ShardOfStripe>& shards,
                const std::function<bool()>& cancelled, const pb::PutOptions& options,
                std::vector<WriteFailure>& failures);

}  // namespace evenfs
