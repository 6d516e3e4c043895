#include <numeric>

#include "placement/measure.h"
#include "placement/plan.h"
#include "tests/support/checks.h"
#include "tests/support/random.h"

namespace evenfs::placement {
namespace {

constexpr uint32_t kPlacedChunkBytes = 4096;

// Files of so many chunks, each a group.
Batch FilesOf(const std::vector<uint32_t>& chunk_counts) {
  Batch batch;
  for (const uint32_t count : chunk_counts) {
    std::vector<uint32_t> chunks(count);
    std::iota(chunks.begin(), chunks.end(), batch.chunk_bytes.size());
    batch.chunk_bytes.resize(batch.chunk_bytes.size() + count, kPlacedChunkBytes);
    batch.files.push_back({.chunks = chunks});
    batch.groups.push_back({.files = 1});
  }
  return batch;
}

// Returns each chunk's node, and counts the shards on the nodes.
std::vector<uint32_t> Store(const Batch& batch, std::vector<Node>& nodes, Code code,
                            uint64_t seed = 1, Policy policy = Policy::kAdaptive) {
  std::vector<uint32_t> node_of(batch.chunk_bytes.size());
  const auto charge = [&](uint32_t node, size_t chunks) {
    nodes[node].stored_bytes += chunks * kPlacedChunkBytes;
    nodes[node].free_bytes -= chunks * kPlacedChunkBytes;
  };
  for (const StripePlan& stripe : Plan(batch, nodes, code, policy, seed)) {
    size_t longest = 0;
    for (const ShardPlan& shard : stripe.data) {
      for (const uint32_t chunk : shard.chunks) node_of[chunk] = shard.node;
      charge(shard.node, shard.chunks.size());
      longest = std::max(longest, shard.chunks.size());
    }
    for (const uint32_t node : stripe.parity_nodes) charge(node, longest);
  }
  return node_of;
}

std::vector<double> LoadOf(const File& file, const std::vector<uint32_t>& node_of, size_t nodes) {
  std::vector<double> load(nodes);
  for (const uint32_t chunk : file.chunks) ++load[node_of[chunk]];
  return load;
}

double Unevenness(const std::vector<Node>& nodes) {
  std::vector<double> fills(nodes.size());
  std::ranges::transform(nodes, fills.begin(), [](const Node& node) {
    return static_cast<double>(node.stored_bytes) /
           static_cast<double>(node.stored_bytes + node.free_bytes);
  });
  return std::ranges::max(fills) / std::ranges::min(fills) - 1;
}

TEST(Adaptive, SlowNodesStoreAsMuchAsTheOthersAndAllOfItIsParity) {
  std::vector<Node> nodes(6);
  nodes[1].cost = nodes[4].cost = 10;
  const Batch batch = FilesOf({6000});
  EXPECT_THAT(LoadOf(batch.files[0], Store(batch, nodes, {4, 2}), 6),
              testing::ElementsAre(1500, 0, 1500, 1500, 0, 1500));
  EXPECT_EQ(Unevenness(nodes), 0);
}

TEST(Adaptive, CutsTheReadTimeOfThePublishedSetUpByFourFifths) {
  test::Random random;
  std::vector<uint32_t> counts(1000);
  for (uint32_t& count : counts) count = 4 + random.Below(20);
  const Batch batch = FilesOf(counts);
  std::vector<double> speeds(16, 100);
  std::fill_n(speeds.begin(), 5, 10);
  std::fill_n(speeds.rbegin(), 5, 1000);
  const auto seconds = [&](Policy policy) {
    std::vector<Node> nodes(16);
    std::ranges::transform(speeds, nodes.begin(),
                           [id = 0U](double speed) mutable { return Node{1 / speed, id++}; });
    const std::vector<uint32_t> node_of = Store(batch, nodes, {10, 4}, 1, policy);
    double sum = 0;
    for (const File& file : batch.files) sum += ReadTime(LoadOf(file, node_of, 16), speeds).seconds;
    return sum;
  };
  EXPECT_LT(seconds(Policy::kAdaptive), 0.2 * seconds(Policy::kBaseline));
}

TEST(Adaptive, NodesFillTogetherInBatchesOfAnySize) {
  for (const std::vector<uint64_t>& sizes :
       {std::vector<uint64_t>(9, 1), {1, 1, 1, 1, 2, 2, 2, 2, 4, 4, 4, 4}}) {
    for (const uint32_t max_chunks : {40, 2000}) {
      std::vector<Node> nodes(sizes.size());
      for (uint32_t id = 0; id < sizes.size(); ++id)
        nodes[id] = {1.0 + id % 3, id, 0, sizes[id] << 30};
      test::Random random;
      for (uint32_t chunks = 0; chunks < 200'000;) {
        const uint32_t count = 1 + random.Below(max_chunks);
        Store(FilesOf({count}), nodes, {4, 2}, chunks += count);
      }
      EXPECT_LT(Unevenness(nodes), 0.02) << sizes.size() << " nodes, " << max_chunks;
    }
  }
}

TEST(Adaptive, AGroupsNewChunksMakeUpForItsOldOnes) {
  std::vector<Node> nodes(6);
  Batch batch = FilesOf({1000, 5000});
  batch.groups[0].old_load = {{2, 200 * kPlacedChunkBytes}};
  const std::vector<double> load = LoadOf(batch.files[0], Store(batch, nodes, {4, 2}), 6);
  // Each node may be a few chunks behind what it is owed.
  for (size_t node = 0; node < 6; ++node) EXPECT_NEAR(load[node], node == 2 ? 0 : 200, 20);
}

TEST(Adaptive, ASmallBatchGoesWhereItsFilesHaveLeast) {
  std::vector<Node> nodes(9, {.stored_bytes = 1 << 30});
  Batch batch = FilesOf({8});
  for (uint32_t node = 0; node < 5; ++node)
    batch.files[0].old_load.emplace_back(node, 2 * kPlacedChunkBytes);
  batch.groups[0].old_load = batch.files[0].old_load;
  EXPECT_THAT(LoadOf(batch.files[0], Store(batch, nodes, {4, 2}), 9),
              testing::ElementsAre(0, 0, 0, 0, 0, 2, 2, 2, 2));
}

TEST(Adaptive, AFileLiesInOneRunOnEachNode) {
  std::vector<Node> nodes(6);
  std::vector<uint32_t> node_of = Store(FilesOf({1200}), nodes, {4, 2});
  EXPECT_EQ(std::unique(node_of.begin(), node_of.end()) - node_of.begin(), 6);
}

}  // namespace
}  // namespace evenfs::placement
