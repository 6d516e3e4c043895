// The orders for which a node reads from its peers. File data thus never passes through the server.
#pragma once

#include <functional>

#include "common/stripe/node_directory.h"
#include "node/service/peer_directory.h"
#include "node/store/shard_store.h"

namespace evenfs::node {

// These fail only if the order is malformed. The response tells what came of the work.
absl::Status RebuildShards(const Peers& peers, ShardStore& store,
                           const pb::RebuildShardsRequest& request,
                           pb::RebuildShardsResponse& response);
absl::Status RewriteChunks(const Peers& peers, const pb::RewriteChunksRequest& request,
                           pb::RewriteChunksResponse& response);
absl::Status VerifyStripe(const Peers& peers, const pb::VerifyStripeRequest& request,
                          pb::VerifyStripeResponse& response);

}  // namespace evenfs::node
