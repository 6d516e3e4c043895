#include "common/stripe/stored_chunk.h"

#include "common/stripe/erasure_code.h"

namespace evenfs {
namespace {

absl::StatusOr<StoredChunk> JoinToStripe(uint64_t id, const pb::ChunkLocation& location,
                                         std::string_view fingerprint,
                                         const SharedStripes& stripes) {
  const auto stripe = stripes.find(location.stripe());
  if (stripe == stripes.end()) return absl::DataLossError("a chunk is listed without its stripe");
  RETURN_IF_ERROR(ValidateLocation(location, *stripe->second));
  return StoredChunk{
      ChunkId{id}, location, stripe->second,
      fingerprint.size() == Fingerprint::kSize ? Fingerprint::At(fingerprint, 0) : Fingerprint()};
}

}  // namespace

absl::Status ValidateLocation(const pb::ChunkLocation& location, const pb::Stripe& stripe) {
  if (location.shard() < stripe.data_shards() && location.stored_length() > 0 &&
      location.length() > 0 && location.length() <= kMaxShardBytes && FitsItsFrame(location) &&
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

absl::StatusOr<StoredChunk> ResolveChunk(const pb::Recipes::Chunk& chunk,
                                         const SharedStripes& stripes) {
  ASSIGN_OR_RETURN(StoredChunk resolved,
                   JoinToStripe(chunk.id(), chunk.location(), chunk.fingerprint(), stripes));
  resolved.grant = chunk.grant();
  resolved.withheld = chunk.withheld();
  if (!IsDelta(chunk.location())) return resolved;
  if (IsDelta(chunk.base())) return absl::DataLossError("the base of a delta is a delta too");
  ASSIGN_OR_RETURN(StoredChunk base, JoinToStripe(chunk.location().base(), chunk.base(),
                                                  chunk.base_fingerprint(), stripes));
  resolved.base = std::make_shared<StoredChunk>(std::move(base));
  return resolved;
}

}  // namespace evenfs
