// A grant is a MAC that proves to a node that the server has allowed one mount to write a stripe or
// to read a chunk. It works only with that mount's token, and is valid for as long as the token is.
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
