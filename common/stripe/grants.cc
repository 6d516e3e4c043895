#include "common/stripe/grants.h"

#include <array>

#include "common/io/envelope.h"

namespace evenfs {

Key WriteGrant(const rpc::Caller& mount, StripeId stripe) {
  return mount.grant_key.Derive(BytesOf(std::array<uint64_t, 2>{'w', Raw(stripe)}));
}

Key ReadGrant(const rpc::Caller& mount, const pb::ChunkLocation& chunk) {
  return mount.grant_key.Derive(BytesOf(std::array<uint64_t, 5>{
      'r', chunk.stripe(), chunk.shard(), chunk.offset(), chunk.stored_length()}));
}

Key ExtractGrant(const rpc::Caller& mount, const StoredChunk& chunk) {
  std::string allowed = "x";
  const auto add = [&](const google::protobuf::MessageLite& part) {
    allowed += BytesOf(uint64_t{part.ByteSizeLong()});
    part.AppendToString(&allowed);
  };
  for (const StoredChunk* each = &chunk; each != nullptr; each = each->base.get()) {
    add(each->location);
    add(*each->stripe);
  }
  return mount.grant_key.Derive(allowed);
}

}  // namespace evenfs
