#include "placement/ring.h"

#include <gtest/gtest.h>

namespace evenfs::test {
namespace {

std::vector<uint32_t> OwnersOfArcs(const std::vector<placement::Node>& nodes) {
  placement::Ring ring(nodes);
  std::vector<uint32_t> owners(placement::Ring::kArcs);
  for (uint32_t arc = 0; arc < owners.size(); ++arc) owners[arc] = ring.OwnerOf(arc);
  return owners;
}

TEST(Ring, SharesFollowWeightsAndANewcomerTakesOnlyItsOwn) {
  std::vector<placement::Node> nodes = {
      {.key = 1, .weight = 1e12}, {.key = 2, .weight = 4e12}, {.key = 7, .weight = 15e12}};
  const std::vector<uint32_t> before = OwnersOfArcs(nodes);
  for (const uint32_t node : {0, 1, 2})
    EXPECT_NEAR(std::ranges::count(before, node) / 65'536.0, nodes[node].weight / 20e12, 0.005);
  nodes.push_back({.key = 8, .weight = 5e12});
  const std::vector<uint32_t> after = OwnersOfArcs(nodes);
  for (size_t arc = 0; arc < after.size(); ++arc)
    ASSERT_TRUE(after[arc] == before[arc] || after[arc] == 3);
  EXPECT_NEAR(std::ranges::count(after, 3) / 65'536.0, 0.2, 0.005);
}

}  // namespace
}  // namespace evenfs::test
