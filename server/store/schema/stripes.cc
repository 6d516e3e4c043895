#include "server/store/schema/stripes.h"

#include "server/store/schema/keys.h"

namespace evenfs::server {

uint64_t ShardBytes(const pb::Stripe& stripe) {
  uint64_t bytes = 0;
  for (const pb::Shard& shard : stripe.shards()) bytes += shard.length();
  return bytes;
}

std::optional<int> ShardOn(const pb::Stripe& stripe, NodeId node) {
  for (int index = 0; index < stripe.shards_size(); ++index) {
    if (stripe.shards(index).node() == Raw(node)) return index;
  }
  return std::nullopt;
}

absl::Status ForEachStripe(
    const Reader& reader, StripeId from,
    const std::function<absl::StatusOr<bool>(const pb::StripeRecord&)>& visit) {
  return reader.ForEach<pb::StripeRecord>(keys::kAllStripes, keys::Stripe(from), visit);
}

}  // namespace evenfs::server
