#include "common/stripe/read/replica_routing.h"

#include <algorithm>
#include <random>

#include "common/base/clock.h"
#include "common/base/units.h"
#include "common/stripe/stored_chunk.h"

namespace evenfs {
namespace {

constexpr uint64_t kRoutedPieceBytes = 128 * kKiB;

ShardKey ShardOf(const StoredChunk& chunk) {
  return {StripeId{chunk.location.stripe()}, chunk.location.shard()};
}

}  // namespace

std::vector<StoredChunk> RouteToReplicas(std::span<const StoredChunk> chunks,
                                         NodeDirectory& nodes) {
  std::vector<StoredChunk> routed(chunks.begin(), chunks.end());
  std::ranges::sort(routed, {}, [](const StoredChunk& chunk) {
    return std::pair(ShardOf(chunk), chunk.location.offset());
  });
  NodeLoads::Readings readings = nodes.loads().Read(MonotonicNow());
  // Without random jitter, all readers would crowd onto the node that measured a little faster.
  std::minstd_rand random(RandomNumber());
  std::uniform_real_distribution<double> jitter(1, 1.5);

  for (auto begin = routed.begin(), end = begin; begin != routed.end(); begin = end) {
    uint64_t bytes = 0;
    for (; end != routed.end() && ShardOf(*end) == ShardOf(*begin) && bytes < kRoutedPieceBytes;
         ++end)
      bytes += end->location.stored_length();

    std::vector<NodeId> holders = nodes.hot_spots().ReplicasOf(ShardOf(*begin));
    holders.push_back(NodeOf(*begin));
    std::erase_if(holders, [&](NodeId node) { return !nodes.IsHealthy(node); });
    if (holders.empty()) continue;
    // A node's recent slowdown is ignored, because its queue shows the same thing sooner.
    std::vector<std::pair<absl::Duration, NodeId>> waits;
    waits.reserve(holders.size());
    for (const NodeId node : holders) {
      const NodeLoads::Reading& reading = readings[node];
      waits.emplace_back(reading.TimeFor(reading.awaited_bytes + bytes) * jitter(random), node);
    }
    const NodeId chosen = std::ranges::min(waits).second;
    readings[chosen].awaited_bytes += bytes;
    if (chosen == NodeOf(*begin)) continue;

    auto stripe = std::make_shared<pb::Stripe>(*begin->stripe);
    stripe->mutable_shards(static_cast<int>(begin->location.shard()))->set_node(Raw(chosen));
    for (StoredChunk& chunk : std::span(begin, end)) {
      if (chunk.grant.empty()) chunk.stripe = stripe;
    }
  }
  return routed;
}

}  // namespace evenfs
