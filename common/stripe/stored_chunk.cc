#include "common/stripe/stored_chunk.h"

#include "common/stripe/erasure_code.h"

namespace evenfs {

absl::Status ValidateLocation(const pb::ChunkLocation& location, const pb::Stripe& stripe) {
  if (location.shard() < stripe.data_shards() && location.stored_length() > 0 &&
      location.length() > 0 && location.length() <= kMaxShardBytes &&
      uint64_t{location.offset()} + location.stored_length() <=
          stripe.shards(static_cast<int>(location.shard())).length()) {
    return absl::OkStatus();
  }
  return Error(Code::kDataLoss, "a chunk lies outside stripe {}", stripe.id());
}

absl::StatusOr<SharedStripes> ShareStripes(
    const google::protobuf::RepeatedPtrField<pb::Stripe>& stripes) {
  SharedStripes shared;
  for (const pb::Stripe& stripe : stripes) {
    RETURN_IF_ERROR(ValidateStripe(stripe));
    shared[stripe.id()] = std::make_shared<pb::Stripe>(stripe);
  }
  return shared;
}

}  // namespace evenfs
