#pragma once

#include <functional>

#include "common/crypto/chunk_cipher.h"
#include "common/stripe/node_directory.h"
#include "common/stripe/rewrite/own_shards.h"
#include "proto/node.pb.h"

namespace evenfs {

// Carries out the server's order to store chunks in new stripes. Frames are either copied as they
// are stored, or repacked, which on an encrypted volume needs the `cipher`. Otherwise that is null.
// `own` is null unless a node does the work.
//
// Fails only if the order is malformed. The outcome of the work, including any read or write error,
// is in `response`.
absl::Status RewriteChunks(NodeDirectory& nodes, const ChunkCipher* cipher, OwnShards* own,
                           const std::function<bool()>& cancelled,
                           const pb::RewriteChunksRequest& request,
                           pb::RewriteChunksResponse& response);

}  // namespace evenfs
