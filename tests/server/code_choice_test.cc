#include "server/nodes/code_choice.h"

#include "tests/support/checks.h"

namespace evenfs::test {
namespace {

// Each letter of `drives` is the drive of one node.
std::string SuggestionFor(uint32_t k, uint32_t m, const std::string& drives) {
  std::vector<pb::NodeStatus> all;
  for (const char drive : drives) {
    pb::NodeStatus& node = all.emplace_back();
    node.set_up(true);
    node.mutable_record()->set_id(all.size());
    node.mutable_report()->set_filesystem(std::string(1, drive));
    node.mutable_pool()->set_data_shards(k);
    node.mutable_pool()->set_parity_shards(m);
  }
  const server::NodeMap nodes(all);
  const auto better = server::SuggestCode(nodes, server::PoolOf(nodes.all(), PoolId{}));
  return better ? fmt::format("{}+{}", better->k(), better->m()) : "none";
}

TEST(CodeChoice, ABetterCodeIsSuggestedOnlyWhenThereAreDrivesForIt) {
  EXPECT_EQ(SuggestionFor(2, 1, "abc"), "none");
  EXPECT_EQ(SuggestionFor(2, 1, "abcd"), "3+1");
  EXPECT_EQ(SuggestionFor(2, 1, "abcde"), "3+2");
  EXPECT_EQ(SuggestionFor(2, 1, "abcdef"), "4+2");
  EXPECT_EQ(SuggestionFor(2, 1, "aabbcc"), "none");
  EXPECT_EQ(SuggestionFor(4, 2, "abcdefghij"), "none");
  EXPECT_EQ(SuggestionFor(1, 3, "abcde"), "2+3");
}

TEST(CodeChoice, DrivesThatAreTooSmallForFullStripesRaiseTheEstimate) {
  std::vector<pb::NodeStatus> all(6);
  for (size_t i = 0; i < all.size(); ++i) {
    all[i].set_up(true);
    all[i].set_free_bytes(i < 3 ? 1000 : 100);
  }
  const server::Pool pool = server::WithCode(server::PoolOf(all, PoolId{}), 4, 2);
  EXPECT_EQ(server::RawBytesWith(pool, 400), 600);
  EXPECT_EQ(server::RawBytesWith(pool, 500), 900);
}

}  // namespace
}  // namespace evenfs::test
