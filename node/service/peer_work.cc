#include "node/service/peer_work.h"

#include <algorithm>

#include "common/chunk/fingerprint.h"
#include "common/stripe/erasure_code.h"
#include "common/stripe/read/chunk_reader.h"
#include "common/stripe/read/range_fetch.h"
#include "common/stripe/read/shard_reader.h"
#include "common/stripe/stored_chunk.h"
#include "common/stripe/stripe_writer.h"

namespace evenfs::node {
namespace {

absl::StatusOr<std::vector<StoredChunk>> ListSources(const pb::RewriteChunksRequest& request) {
  ASSIGN_OR_RETURN(const SharedStripes stripes, ShareStripes(request.sources()));
  std::vector<StoredChunk> chunks;
  for (const pb::ChunkLocation& location : request.chunks()) {
    const auto stripe = stripes.find(location.stripe());
    if (stripe == stripes.end()) return absl::InvalidArgumentError("a chunk is in no stripe");
    RETURN_IF_ERROR(ValidateLocation(location, *stripe->second));
    chunks.push_back({ChunkId{chunks.size()}, location, stripe->second});
  }
  return chunks;
}

// Checks the plan, and returns the chunks that it uses.
absl::StatusOr<std::vector<StoredChunk>> ValidatePlan(
    const pb::PlaceChunksResponse::StripePlan& plan, std::span<const StoredChunk> all) {
  absl::Status malformed = absl::InvalidArgumentError("a stripe's plan is malformed");
  std::vector<StoredChunk> chunks;
  absl::flat_hash_set<uint32_t> nodes(plan.parity_nodes().begin(), plan.parity_nodes().end());
  for (const auto& shard : plan.data()) {
    nodes.insert(shard.node());
    uint64_t bytes = 0;
    for (const uint32_t index : shard.chunks()) {
      if (index >= all.size()) return malformed;
      bytes += chunks.emplace_back(all[index]).location.stored_length();
    }
    if (bytes > kMaxShardBytes) return malformed;
  }
  if (plan.parity_nodes().empty() || nodes.size() > kMaxShards ||
      std::cmp_not_equal(nodes.size(), plan.data_size() + plan.parity_nodes_size())) {
    return malformed;
  }
  return chunks;
}

// Stripes are rewritten one at a time, which bounds the memory.
void RewriteStripe(const Peers& peers, const pb::PlaceChunksResponse::StripePlan& plan,
                   std::span<const StoredChunk> chunks, const pb::PutOptions& options,
                   pb::RewriteChunksResponse& response) {
  absl::flat_hash_map<uint64_t, PackedChunk> read;
  ChunkReader(peers.nodes, /*hedge=*/false)
      .Read(chunks, ChunkForm::kAsStored, peers.cancelled,
            [&](const StoredChunk& chunk, absl::StatusOr<Buffer> bytes) {
              if (bytes.ok()) {
                read[Raw(chunk.id)] = {std::string(bytes->view()), chunk.location};
              } else {
                response.set_read_error(Message(bytes.status()));
              }
            });
  if (read.empty()) return;
  const EncodedStripe encoded = AssembleStripe(
      plan, [&](uint32_t index) { return read.contains(index) ? &read.at(index) : nullptr; });
  const auto failures = WriteStripes(peers.nodes, {&encoded, 1}, peers.cancelled, options);
  for (const WriteFailure& failure : failures) {
    (*response.mutable_write_errors())[Raw(failure.node)] = Message(failure.status);
  }
  if (!failures.empty()) return;
  *response.add_stripes() = encoded.stripe;
  for (const auto& [index, chunk] : read) {
    *response.mutable_locations(static_cast<int>(index)) = chunk.location;
  }
}

absl::StatusOr<std::vector<std::string>> FetchStripe(const Peers& peers, const pb::Stripe& stripe) {
  std::vector<ShardRange> ranges;
  for (const pb::Shard& shard : stripe.shards()) {
    ranges.push_back({&stripe, static_cast<uint32_t>(ranges.size()), 0, shard.length()});
  }
  std::vector<std::string> shards(ranges.size());
  absl::Status status;
  FetchRanges(peers.nodes, ranges, peers.cancelled,
              [&](size_t index, absl::StatusOr<std::string> bytes) {
                if (bytes.ok() && !IsIntactShard(*bytes, stripe, ranges[index].shard)) {
                  bytes = absl::DataLossError("a shard fails its writer's checksum");
                }
                status.Update(bytes.status());
                if (bytes.ok()) shards[index] = *std::move(bytes);
              });
  RETURN_IF_ERROR(status);
  return shards;
}

// Returns a mask, by shard index, of the parity shards that do not match the data shards.
uint64_t FindWrongParity(const ErasureCode& code, std::span<const std::string> shards, uint32_t k) {
  const auto parity =
      code.Encode(std::vector<std::string_view>(shards.begin(), shards.begin() + k));
  uint64_t wrong = 0;
  for (uint32_t index = k; index < shards.size(); ++index) {
    if (parity[index - k] != shards[index]) wrong |= uint64_t{1} << index;
  }
  return wrong;
}

// Returns the one data shard that is inconsistent with all the other shards. Finding it takes at
// least two parity shards.
absl::StatusOr<uint32_t> FindForgedShard(const ErasureCode& code, std::vector<std::string> shards,
                                         uint32_t k) {
  for (uint32_t suspect = 0; suspect < k && shards.size() >= k + 2; ++suspect) {
    std::vector<ErasureCode::KnownShard> others;
    for (uint32_t index = 0; index <= k; ++index) {
      if (index != suspect) others.push_back({index, shards[index]});
    }
    ASSIGN_OR_RETURN(std::string decoded, code.Decode(others, suspect, shards[suspect].size()));
    std::swap(shards[suspect], decoded);
    if (FindWrongParity(code, shards, k) == 0) return suspect;
    std::swap(shards[suspect], decoded);
  }
  return absl::DataLossError(
      "a stripe's parity contradicts its data, and only the key could tell which is wrong; read "
      "the files through a mount, and copy them anew");
}

}  // namespace

absl::Status RebuildShards(const Peers& peers, ShardStore& store,
                           const pb::RebuildShardsRequest& request,
                           pb::RebuildShardsResponse& response) {
  for (const pb::RebuildShardsRequest::Rebuild& wanted : request.shards()) {
    pb::ShardHeader header;
    header.set_volume(peers.nodes.volume());
    *header.mutable_stripe() = wanted.stripe();
    header.set_index(wanted.index());
    RETURN_IF_ERROR(ValidateHeader(header));
    pb::RebuildShardsResponse::Result& result = *response.add_results();
    const auto shard =
        ReadShard(peers.nodes, wanted.stripe(), wanted.index(), wanted.intact(), peers.cancelled);
    result.set_read_error(Message(shard.status()));
    if (!shard.ok()) continue;
    result.set_read_bytes(shard->fetched_bytes);
    std::string_view payload = shard->bytes;
    result.set_write_error(Message(store.Put(header, {.use_reserve = wanted.use_reserve()},
                                             [&] { return std::exchange(payload, {}); })));
  }
  for (const uint64_t stripe : peers.nodes.TakeSuspects()) response.add_suspect_stripes(stripe);
  return absl::OkStatus();
}

absl::Status RewriteChunks(const Peers& peers, const pb::RewriteChunksRequest& request,
                           pb::RewriteChunksResponse& response) {
  ASSIGN_OR_RETURN(const std::vector<StoredChunk> all, ListSources(request));
  while (response.locations_size() < request.chunks_size()) response.add_locations();
  pb::PutOptions options;
  options.set_use_reserve(request.use_reserve());
  for (const pb::PlaceChunksResponse::StripePlan& plan : request.plans()) {
    ASSIGN_OR_RETURN(const std::vector<StoredChunk> chunks, ValidatePlan(plan, all));
    if (response.write_errors().empty()) RewriteStripe(peers, plan, chunks, options, response);
  }
  for (const uint64_t stripe : peers.nodes.TakeSuspects()) response.add_suspect_stripes(stripe);
  return absl::OkStatus();
}

absl::Status VerifyStripe(const Peers& peers, const pb::VerifyStripeRequest& request,
                          pb::VerifyStripeResponse& response) {
  const pb::Stripe& stripe = request.stripe();
  ASSIGN_OR_RETURN(const ErasureCode code, ErasureCode::Of(stripe));
  const absl::StatusOr<std::vector<std::string>> shards = FetchStripe(peers, stripe);
  response.set_read_error(Message(shards.status()));
  if (!shards.ok()) return absl::OkStatus();

  const uint32_t k = stripe.data_shards();
  const uint64_t all_parity = (~uint64_t{0} >> (kMaxShards - shards->size())) >> k << k;
  uint64_t wrong = FindWrongParity(code, *shards, k);
  // Encrypted chunks cannot be checked against their fingerprints here. Recomputing the parity from
  // forged data would destroy the only way to decode the true data.
  if (wrong == all_parity && !request.chunks().empty() &&
      IsEncrypted(request.chunks(0).location())) {
    const absl::StatusOr<uint32_t> forged = FindForgedShard(code, *shards, k);
    response.set_read_error(Message(forged.status()));
    if (forged.ok()) response.set_forged_shards(uint64_t{1} << *forged);
    return absl::OkStatus();
  }
  for (int position = 0; position < request.chunks_size(); ++position) {
    const pb::ChunkLocation& at = request.chunks(position).location();
    RETURN_IF_ERROR(ValidateLocation(at, stripe));
    const std::string_view stored =
        std::string_view((*shards)[at.shard()]).substr(at.offset(), at.stored_length());
    if (IsEncrypted(at) && IsIntact(stored, at)) continue;
    const auto content = UnpackChunk(stored, at);
    if (content.ok() &&
        Fingerprint::Of(content->view()).bytes() == request.chunks(position).fingerprint()) {
      continue;
    }
    // The parity either agrees with the wrong bytes, or has been counted as wrong already.
    wrong |= uint64_t{1} << at.shard() | all_parity;
    if (content.ok()) response.add_false_chunks(position);
  }
  response.set_wrong_shards(wrong);
  return absl::OkStatus();
}

}  // namespace evenfs::node
