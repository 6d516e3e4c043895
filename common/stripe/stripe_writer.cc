#include "common/stripe/stripe_writer.h"

#include "common/io/crc32c.h"
#include "common/stripe/erasure_code.h"

namespace evenfs {

EncodedStripe EncodeStripe(StripeId id, std::vector<std::string> data,
                           std::span<const NodeId> nodes) {
  const auto k = static_cast<uint32_t>(data.size());
  const ErasureCode code(k, static_cast<uint32_t>(nodes.size()) - k);
  std::vector<std::string> parity =
      code.Encode(std::vector<std::string_view>(data.begin(), data.end()));

  EncodedStripe encoded{.shards = std::move(data)};
  std::ranges::move(parity, std::back_inserter(encoded.shards));
  encoded.stripe.set_id(Raw(id));
  encoded.stripe.set_data_shards(k);
  encoded.stripe.set_matrix(code.matrix());
  for (size_t i = 0; i < nodes.size(); ++i) {
    pb::Shard& shard = *encoded.stripe.add_shards();
    shard.set_node(Raw(nodes[i]));
    shard.set_length(static_cast<uint32_t>(encoded.shards[i].size()));
    shard.set_crc32c(Crc32c(encoded.shards[i]));
  }
  CHECK(ValidateStripe(encoded.stripe).ok());
  return encoded;
}

EncodedStripe AssembleStripe(const pb::PlaceChunksResponse::StripePlan& plan,
                             const std::function<PackedChunk*(uint32_t)>& chunk_at) {
  std::vector<std::string> data;
  std::vector<NodeId> nodes;
  for (const auto& shard : plan.data()) {
    std::vector<PackedChunk*> chunks;
    size_t length = 0;
    for (const uint32_t index : shard.chunks()) {
      if (PackedChunk* chunk = chunk_at(index)) length += chunks.emplace_back(chunk)->bytes.size();
    }
    if (chunks.empty()) continue;
    std::string bytes;
    bytes.reserve(length);
    for (PackedChunk* chunk : chunks) {
      chunk->location.set_stripe(plan.id());
      chunk->location.set_shard(static_cast<uint32_t>(data.size()));
      chunk->location.set_offset(static_cast<uint32_t>(bytes.size()));
      bytes += chunk->bytes;
    }
    data.push_back(std::move(bytes));
    nodes.push_back(NodeId{shard.node()});
  }
  for (const uint32_t node : plan.parity_nodes()) nodes.push_back(NodeId{node});
  EncodedStripe encoded = EncodeStripe(StripeId{plan.id()}, std::move(data), nodes);
  encoded.stripe.set_scope(plan.scope());
  encoded.stripe.set_pool(plan.pool());
  encoded.grant = plan.grant();
  return encoded;
}

std::vector<WriteFailure> WriteStripes(NodeDirectory& nodes, std::span<const EncodedStripe> stripes,
                                       const std::function<bool()>& cancelled,
                                       const pb::PutOptions& options) {
  std::vector<ShardOfStripe> shards;
  for (const EncodedStripe& encoded : stripes) {
    for (int index = 0; index < encoded.stripe.shards_size(); ++index)
      shards.emplace_back(&encoded, index);
  }
  return WriteShards(nodes, shards, cancelled, options);
}

std::vector<WriteFailure> WriteShards(NodeDirectory& nodes, std::span<const ShardOfStripe> shards,
                                      const std::function<bool()>& cancelled,
                                      const pb::PutOptions& options) {
  std::vector<ShardOfStripe> doubtful;
  std::vector<ShardOfStripe> rest;
  for (const auto& [encoded, index] : shards) {
    const NodeId node{encoded->stripe.shards(index).node()};
    (nodes.RefusedLastShard(node) ? doubtful : rest).emplace_back(encoded, index);
  }
  // Nodes that failed their last shard go first. Otherwise each attempt would leave shards of
  // stripes that are never committed on all the other nodes.
  std::vector<WriteFailure> failures;
  if (!doubtful.empty()) SendShards(nodes, doubtful, cancelled, options, failures);
  std::erase_if(rest, [&](const ShardOfStripe& shard) {
    return std::ranges::count(failures, StripeId{shard.first->stripe.id()}, &WriteFailure::stripe) >
           0;
  });
  SendShards(nodes, rest, cancelled, options, failures);
  return failures;
}

}  // namespace evenfs
