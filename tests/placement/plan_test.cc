#include "placement/plan.h"

#include <gmock/gmock.h>

#include <map>
#include <set>

#include "placement/ring.h"
#include "tests/support/properties.h"
#include "tests/support/random.h"

namespace evenfs::placement {
namespace {

// Files of a few chunks, some of which are an earlier file's.
Batch MakeBatch(test::Random& random, size_t files, uint32_t chunk_bytes) {
  Batch batch;
  for (size_t i = 0; i < files; ++i) {
    std::set<uint32_t> chunks;
    for (size_t count = 1 + random.Below(12); count > 0; --count) {
      if (!batch.chunk_bytes.empty() && random.OneIn(3)) {
        chunks.insert(random.Below(batch.chunk_bytes.size()));
      } else {
        chunks.insert(batch.chunk_bytes.size());
        batch.chunk_bytes.push_back(chunk_bytes == 0 ? 1 + random.Below(130'000) : chunk_bytes);
      }
    }
    batch.files.push_back({.chunks = {chunks.begin(), chunks.end()}});
  }
  return batch;
}

std::vector<uint32_t> NodesOf(const StripePlan& stripe) {
  std::vector<uint32_t> nodes = stripe.parity_nodes;
  for (const ShardPlan& shard : stripe.data) nodes.push_back(shard.node);
  return nodes;
}

RC_GTEST_PROP(Plan, PlacesEachChunkOnceAndEachShardOnItsOwnNode, (uint32_t stream)) {
  test::Random random(stream);
  const Code code{static_cast<uint32_t>(1 + random.Below(10)),
                  static_cast<uint32_t>(1 + random.Below(4))};
  std::vector<Node> nodes(code.parity_shards + 1 + random.Below(16));
  for (Node& node : nodes) {
    node = {static_cast<double>(1 + random.Below(100)), static_cast<uint32_t>(random.Below(5)),
            random.Below(1 << 30), random.Below(1 << 30) >> random.Below(16)};
  }
  Batch batch = MakeBatch(random, 1 + random.Below(200), 0);
  for (Node& node : nodes) {
    node.key = random.Below(1 << 30);
    node.weight = static_cast<double>(node.free_bytes + 1);
  }
  while (batch.arcs.size() < batch.chunk_bytes.size())
    batch.arcs.push_back(random.Below(Ring::kArcs));
  Ring ring(nodes);
  const Policy policy = random.Pick<Policy>(
      {Policy::kBaseline, Policy::kEdp, Policy::kCedp, Policy::kAdaptive, Policy::kHash});

  std::vector<int> placed(batch.chunk_bytes.size());
  for (const StripePlan& stripe : Plan(batch, nodes, code, policy, stream)) {
    const std::vector<uint32_t> used = NodesOf(stripe);
    RC_ASSERT(std::set(used.begin(), used.end()).size() == used.size());
    RC_ASSERT(stripe.parity_nodes.size() == code.parity_shards);
    RC_ASSERT(stripe.data.size() <= code.data_shards);
    for (const ShardPlan& shard : stripe.data) {
      RC_ASSERT(!shard.chunks.empty());
      for (const uint32_t chunk : shard.chunks) {
        ++placed.at(chunk);
        RC_ASSERT(policy != Policy::kHash || ring.OwnerOf(batch.arcs[chunk]) == shard.node);
      }
    }
  }
  RC_ASSERT(placed == std::vector(placed.size(), 1));
}

RC_GTEST_PROP(Repack, PlacesEachChunkOnceAndMostWhereTheyWere, (uint32_t stream)) {
  test::Random random(stream);
  const std::vector<Node> nodes(6 + random.Below(3));
  std::vector<uint32_t> bytes(1500);
  std::vector<uint32_t> homes;
  for (uint32_t& length : bytes) {
    length = 1 + random.Below(64'000);
    homes.push_back(random.OneIn(20) ? kNoHome : random.Below(nodes.size()));
  }
  std::vector<int> placed(bytes.size());
  size_t at_home = 0;
  for (const StripePlan& stripe : Repack(bytes, homes, nodes, {4, 2}, stream)) {
    const std::vector<uint32_t> used = NodesOf(stripe);
    RC_ASSERT(std::set(used.begin(), used.end()).size() == used.size());
    RC_ASSERT(stripe.parity_nodes.size() == 2U);
    for (const ShardPlan& shard : stripe.data) {
      for (const uint32_t chunk : shard.chunks) {
        ++placed.at(chunk);
        if (homes[chunk] == shard.node) ++at_home;
      }
    }
  }
  RC_ASSERT(placed == std::vector(placed.size(), 1));
  RC_ASSERT(at_home > bytes.size() * 7 / 10);
}

TEST(Plan, SpreadsEachStripeOverTheFailureDomains) {
  std::vector<Node> nodes(12);
  for (uint32_t i = 0; i < nodes.size(); ++i) nodes[i].domain = i < 8 ? 0 : i % 2 + 1;
  test::Random random;
  const Batch batch = MakeBatch(random, 300, 0);
  for (const Policy policy : {Policy::kBaseline, Policy::kEdp, Policy::kAdaptive}) {
    for (const StripePlan& stripe : Plan(batch, nodes, {4, 2}, policy, 1)) {
      std::map<uint32_t, int> shards_in;
      for (const uint32_t node : NodesOf(stripe)) ASSERT_LE(++shards_in[nodes[node].domain], 2);
    }
  }
}

// The chunks on each file's busiest node, beyond those that a perfect spread would put there.
size_t Excess(const Batch& batch, Policy policy, size_t node_count) {
  std::vector<uint32_t> node_of(batch.chunk_bytes.size());
  for (const StripePlan& stripe : Plan(batch, std::vector<Node>(node_count), {4, 2}, policy, 1)) {
    for (const ShardPlan& shard : stripe.data) {
      for (const uint32_t chunk : shard.chunks) node_of[chunk] = shard.node;
    }
  }
  size_t excess = 0;
  for (const File& file : batch.files) {
    std::vector<size_t> loads(node_count);
    for (const uint32_t chunk : file.chunks) ++loads[node_of[chunk]];
    excess += std::ranges::max(loads) - (file.chunks.size() + node_count - 1) / node_count;
  }
  return excess;
}

TEST(Plan, EdpSpreadsFilesMoreEvenlyThanTheBaseline) {
  test::Random random;
  const Batch batch = MakeBatch(random, 1000, 4096);
  EXPECT_LT(2 * Excess(batch, Policy::kEdp, 6), Excess(batch, Policy::kBaseline, 6));
  EXPECT_LT(2 * Excess(batch, Policy::kAdaptive, 6), Excess(batch, Policy::kBaseline, 6));
}

}  // namespace
}  // namespace evenfs::placement
