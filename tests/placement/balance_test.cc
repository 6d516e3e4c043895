#include "placement/balance.h"

#include <gmock/gmock.h>

#include <set>

namespace evenfs::placement {
namespace {

using testing::ElementsAre;

std::vector<uint64_t> Loads(const Batch& batch, const Assignment& assignment, size_t file,
                            size_t nodes) {
  std::vector<uint64_t> loads(nodes);
  for (const auto& [node, bytes] : batch.files[file].old_load) loads[node] += bytes;
  for (const uint32_t chunk : batch.files[file].chunks) {
    loads[assignment.node_of_chunk[chunk]] += batch.chunk_bytes[chunk];
  }
  return loads;
}

// The worked example of Xu, Zhu, Lee and Xu: chunks A to F, on three nodes that take two each.
class PublishedExample : public testing::Test {
 protected:
  Assignment Place(uint32_t swap_effort) const {
    return Balance(batch_, std::vector{1.0, 1.0, 1.0}, std::vector<uint64_t>{2, 2, 2}, swap_effort);
  }

  const Batch batch_ = {.chunk_bytes = {1, 1, 1, 1, 1, 1},
                        .files = {{.chunks = {0, 1, 2, 3}, .old_load = {{0, 2}, {2, 1}}},
                                  {.chunks = {0, 2, 4, 5}, .old_load = {{0, 1}, {1, 1}}}}};
};

TEST_F(PublishedExample, DistributingGivesFiveNinths) {
  const Assignment assignment = Place(0);
  EXPECT_NEAR(assignment.objective, 5.0 / 9, 1e-9);
  EXPECT_THAT(Loads(batch_, assignment, 0, 3), ElementsAre(2, 2, 3));
  EXPECT_THAT(Loads(batch_, assignment, 1, 3), ElementsAre(3, 2, 1));
}

TEST_F(PublishedExample, SwappingThenGivesTwoNinths) {
  const Assignment assignment = Place(100);
  EXPECT_NEAR(assignment.objective, 2.0 / 9, 1e-9);
  EXPECT_THAT(Loads(batch_, assignment, 0, 3), ElementsAre(3, 2, 2));
  EXPECT_THAT(Loads(batch_, assignment, 1, 3), ElementsAre(2, 2, 2));
}

TEST(Balance, GivesAFasterNodeMoreOfAFile) {
  Batch batch{.chunk_bytes = std::vector<uint32_t>(8, 100), .files = {{}}};
  for (uint32_t chunk = 0; chunk < 8; ++chunk) batch.files[0].chunks.push_back(chunk);
  const Assignment assignment =
      Balance(batch, std::vector{1.0, 3.0}, std::vector<uint64_t>{800, 800}, 100);
  EXPECT_THAT(Loads(batch, assignment, 0, 2), ElementsAre(600, 200));
}

}  // namespace
}  // namespace evenfs::placement
