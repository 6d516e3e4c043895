// A grant is a MAC that proves to a node that the server has allowed one mount to write a stripe or
// to read a chunk. It works only with that mount's token, and is valid for as long as the token is.
#pragma once

#include "common/rpc/access_control.h"
#include "common/stripe/stored_chunk.h"

namespace evenfs {

Key WriteGrant(const rpc::Caller& mount, StripeId stripe);

// Lets the mount read the stored bytes of a lone chunk.
Key ReadGrant(const rpc::Caller& mount, const pb::ChunkLocation& chunk);

// Lets the mount have a node extract a chunk that is not lone. It covers the chunk's place in its
// frame, its base and the stripes of both, so the mount can get no other bytes by changing those.
Key ExtractGrant(const rpc::Caller& mount, const StoredChunk& chunk);

}  // namespace evenfs
