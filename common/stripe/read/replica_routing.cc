#include "common/stripe/read/diversion.h"

#include <algorithm>
#include <random>

#include "common/base/clock.h"
#include "common/base/units.h"
#include "common/stripe/stored_chunk.h"

namespace evenfs {
namespace {

constexpr uint64_t kDivertedPieceBytes = 128 * kKiB;

ShardKey ShardOf(const StoredChunk& chunk) {
  return {StripeId{chunk.location.stripe()}, chunk.location.shard()};
}

}  // namespace

std::vector<StoredChunk> DivertToCopies(std::span<const StoredChunk> chunks, NodeDirectory& nodes) {
  std::vector<StoredChunk> diverted(chunks.begin(), chunks.end());
  std::ranges::sort(diverted, {}, [](const StoredChunk& chunk) {
    return std::pair(ShardOf(chunk), chunk.location.offset());
  });
  LinkGauge::Readings readings = nodes.gauge().Read(MonotonicNow());
  // Otherwise all readers would crowd on the node that was measured to be a little faster.
  std::minstd_rand random(RandomNumber());
  std::uniform_real_distribution<double> doubt(1, 1.5);

  for (auto begin = diverted.begin(), end = begin; begin != diverted.end(); begin = end) {
    uint64_t bytes = 0;
    for (; end != diverted.end() && ShardOf(*end) == ShardOf(*begin) && bytes < kDivertedPieceBytes;
         ++end)
      bytes += end->location.stored_length();

    std::vector<NodeId> holders = nodes.hot_spots().CopiesOf(ShardOf(*begin));
    holders.push_back(NodeOf(*begin));
    std::erase_if(holders, [&](NodeId node) { return !nodes.IsHealthy(node); });
    if (holders.empty()) continue;
    // A node's pace of late is left out. Its queue shows the same, and sooner.
    std::vector<std::pair<absl::Duration, NodeId>> waits;
    waits.reserve(holders.size());
    for (const NodeId node : holders) {
      const LinkGauge::Reading& reading = readings[node];
      waits.emplace_back(reading.TimeFor(reading.awaited_bytes + bytes) * doubt(random), node);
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
  return diverted;
}

}  // namespace evenfs
