// A volume under the hash policy.

#include "placement/ring.h"

#include <sys/stat.h>

#include "common/chunk/fingerprint.h"
#include "tests/support/checks.h"
#include "tests/support/cluster/cluster.h"
#include "tests/support/random.h"

namespace evenfs::test {
namespace {

class Hashing : public testing::Test {
 protected:
  static constexpr size_t kChunkBytes = 4096;

  Hashing() {
    WriteFile(mount_ / "file", content_);
    mount_.Commit();
  }

  // Chunk by chunk. Ids rise in the file's order.
  std::vector<uint32_t> Holders() {
    pb::GetRecipesRequest request;
    request.add_ranges()->set_inode(InodeOf(mount_ / "file"));
    request.mutable_ranges(0)->set_pages(64);
    const pb::Recipes recipes =
        Must(cluster_.Connect().Call(request, Deadline(absl::Minutes(1)))).recipes();
    std::vector<uint32_t> holders;
    for (const pb::Recipes::Chunk& chunk : recipes.chunks()) {
      const auto stripe =
          std::ranges::find(recipes.stripes(), chunk.location().stripe(), &pb::Stripe::id);
      holders.push_back(stripe->shards(static_cast<int>(chunk.location().shard())).node());
    }
    return holders;
  }

  std::vector<uint32_t> Owners(const std::vector<uint32_t>& ids) const {
    std::vector<placement::Node> nodes(ids.size());
    for (size_t i = 0; i < ids.size(); ++i) nodes[i].key = ids[i];
    placement::Ring ring(nodes);
    std::vector<uint32_t> owners;
    for (size_t at = 0; at < content_.size(); at += kChunkBytes)
      owners.push_back(ids[ring.OwnerOf(Fingerprint::Of(content_.substr(at, kChunkBytes)).arc())]);
    return owners;
  }

  void ExpectWhole() {
    WriteFile(mount_ / "again", content_);
    mount_.Remount();
    EXPECT_EQ(cluster_.Status().counters().deduplicated_bytes(), content_.size());
    EXPECT_EQ(Digest(ReadFile(mount_ / "file")), Digest(content_));
    cluster_.Ask({"fsck", "--deep"});
  }

  // Without compression, each chunk is a frame of its own.
  Cluster cluster_{
      {.nodes = 9,
       .volume_flags = WithoutMaintenance() + Words{"--placement", "hash", "--chunking", "fixed:4K",
                                                    "--compression", "none"}}};
  MountDaemon& mount_ = cluster_.Mount();
  const std::string content_ = Random().Bytes(4000 * kChunkBytes);
};

TEST_F(Hashing, ATenthNodeTakesATenthOfTheChunksAndNoOthersChangeNode) {
  EXPECT_EQ(Holders(), Owners({1, 2, 3, 4, 5, 6, 7, 8, 9}));
  cluster_.AddNode();
  const nlohmann::json moved = cluster_.Ask({"rebalance"});
  const std::vector<uint32_t> holders = Holders();
  EXPECT_EQ(holders, Owners({1, 2, 3, 4, 5, 6, 7, 8, 9, 10}));
  EXPECT_EQ(moved["moved_chunks"], std::ranges::count(holders, 10));
  EXPECT_NEAR(moved["moved_chunks"], 400, 120);
  EXPECT_EQ(cluster_.Ask({"rebalance"})["rewritten_bytes"], 0);
  ExpectWhole();
}

TEST_F(Hashing, ARebalanceSpreadsStripesOverNewFailureDomains) {
  for (int node = 0; node < 9; ++node)
    cluster_.Ask(
        {"node", "set", fmt::format("node{}", node + 1), "--domain", std::to_string(node % 3)});
  cluster_.Ask({"rebalance"});
  EXPECT_EQ(cluster_.Ask({"status"})["domains_to_spare"], 1);
  EXPECT_EQ(Holders(), Owners({1, 2, 3, 4, 5, 6, 7, 8, 9}));
}

TEST_F(Hashing, ADrainedNodesChunksGoToTheirNextOwners) {
  cluster_.Ask({"node", "drain", "node3"});
  EXPECT_EQ(Holders(), Owners({1, 2, 4, 5, 6, 7, 8, 9}));
  ExpectWhole();
}

TEST_F(Hashing, WhatWasWrittenWhileANodeWasDownGoesHomeOnceItIsBack) {
  remove(mount_ / "file");
  cluster_.Ask({"gc", "--now"});
  cluster_.KillNodes({0});
  WriteFile(mount_ / "file", content_);
  mount_.Commit();
  EXPECT_EQ(Holders(), Owners({2, 3, 4, 5, 6, 7, 8, 9}));
  EXPECT_GT(cluster_.Ask({"rebalance"})["stripes_left"], 0);
  cluster_.StartNodes({0});
  cluster_.Ask({"rebalance"});
  EXPECT_EQ(Holders(), Owners({1, 2, 3, 4, 5, 6, 7, 8, 9}));
  ExpectWhole();
}

}  // namespace
}  // namespace evenfs::test
