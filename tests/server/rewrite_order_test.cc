// A node that rewrites chunks uses its own disk directly.
#include "common/io/crc32c.h"
#include "tests/server/maintenance_fixture.h"

namespace evenfs::test {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;

class RewriteOrder : public MaintenanceFixture {
 protected:
  static constexpr StripeId kNewStripe{1000};

  // Has the first node copy its own chunk and the second node's into a stripe on nodes 1, 4 and 3.
  pb::RewriteChunksResponse Rewrite() {
    std::vector<server::Order<pb::RewriteChunksRequest>> orders;
    pb::RewriteChunksRequest& request = server::OrderFor(orders, NodeId{1}).request;
    request.set_worker(1);
    *request.add_sources() = batch_.stripes(0);
    auto& plan = *request.add_plans();
    plan.set_id(Raw(kNewStripe));
    plan.add_parity_nodes(3);
    for (const int node : {1, 4}) {
      auto& shard = *plan.add_data();
      shard.set_node(node);
      shard.add_chunks(request.chunks_size());
      *request.add_chunks() = batch_.chunks(static_cast<int>(shard.chunks(0))).location();
    }
    server::Dispatcher dispatcher(*metadata_, registry_, [] { return false; });
    Must(dispatcher.CurrentNodes());
    Must(dispatcher.Run(orders));
    Must(orders[0].status);
    return orders[0].response;
  }

  void ExpectCopied(const pb::RewriteChunksResponse& response) {
    ASSERT_EQ(response.stripes_size(), 1);
    EXPECT_EQ(response.stripes(0).shards(0).crc32c(), Crc32c("data first"));
    EXPECT_EQ(response.stripes(0).shards(1).crc32c(), Crc32c("data second"));
    EXPECT_THAT(Holders(kNewStripe), ElementsAre(1, 3, 4));
  }

  const pb::CommitRequest batch_ = Upload("data");
};

TEST_F(RewriteOrder, TheWorkerReadsAndStoresItsOwnShards) {
  const pb::RewriteChunksResponse response = Rewrite();
  ExpectCopied(response);
  EXPECT_THAT(response.suspect_stripes(), IsEmpty());
}

TEST_F(RewriteOrder, DamageInTheWorkersOwnShardIsReadAroundAndReported) {
  const StripeId id = StripeOf(batch_);
  const Path shard = scratch_ / fmt::format("node1/shards/{:x}/{:x}.0", Raw(GroupOf(id)), Raw(id));
  WriteAt(shard, file_size(shard) - 1, "?");
  const pb::RewriteChunksResponse response = Rewrite();
  ExpectCopied(response);
  EXPECT_THAT(response.suspect_stripes(), ElementsAre(Raw(id)));
}

TEST_F(RewriteOrder, AStripeIsNotOfferedIfTheWorkerCannotStoreItsOwnShard) {
  // A different shard under the same id is never replaced.
  const EncodedStripe other = EncodeStripe(kNewStripe, {"other"}, std::array{NodeId{1}, NodeId{2}});
  server::Dispatcher dispatcher(*metadata_, registry_, [] { return false; });
  Must(dispatcher.CurrentNodes());
  ASSERT_THAT(WriteStripes(dispatcher.directory(), {&other, 1}, dispatcher.poll()), IsEmpty());
  // The second attempt is that of a worker that has failed before.
  for (int attempt = 0; attempt < 2; ++attempt) {
    const pb::RewriteChunksResponse response = Rewrite();
    EXPECT_THAT(response.stripes(), IsEmpty());
    EXPECT_THAT(response.write_errors(), ElementsAre(testing::Key(1)));
  }
}

}  // namespace
}  // namespace evenfs::test
