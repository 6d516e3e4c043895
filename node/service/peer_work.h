// The orders that a node carries out by reading from its peers, so that file data never passes
// through the server.
#pragma once

#include <functional>

#include "common/stripe/node_directory.h"
#include "node/service/peer_directory.h"
#include "node/store/shard_store.h"

namespace evenfs::node {

// These functions fail only if the order is malformed. The outcome of the work, including any read
// or write error, is in `response`.
absl::Status RebuildShards(const Peers& peers, ShardStore& store,
                           const pb::RebuildShardsRequest& request,
                           pb::RebuildShardsResponse& response);
absl::Status RewriteChunks(const Peers& peers, ShardStore& store,
                           const pb::RewriteChunksRequest& request,
                           pb::RewriteChunksResponse& response);
absl::Status VerifyStripe(const Peers& peers, const pb::VerifyStripeRequest& request,
                          pb::VerifyStripeResponse& response);

}  // namespace evenfs::node
