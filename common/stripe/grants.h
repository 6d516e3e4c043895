// Proof, for the nodes, of what the server has allowed one mount. A grant is of no use to the
// holder of another token, and lasts as long as its own.
#pragma once

#include "common/io/envelope.h"
#include "common/rpc/access_control.h"
#include "proto/records.pb.h"

namespace evenfs {

inline Key WriteGrant(const rpc::Caller& mount, StripeId stripe) {
  return mount.grant_key.Derive(BytesOf(std::array<uint64_t, 2>{'w', Raw(stripe)}));
}

inline Key ReadGrant(const rpc::Caller& mount, const pb::ChunkLocation& chunk) {
  return mount.grant_key.Derive(BytesOf(std::array<uint64_t, 5>{
      'r', chunk.stripe(), chunk.shard(), chunk.offset(), chunk.stored_length()}));
}

}  // namespace evenfs
