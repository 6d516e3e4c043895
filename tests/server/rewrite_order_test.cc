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

  RewriteOrder() { Must(dispatcher_.CurrentNodes()); }

  // Has the first node copy its own chunk and the second node's into a stripe on nodes 1, 4 and 3.
  pb::RewriteChunksResponse Rewrite(uint32_t worker = 1) {
    std::vector<server::Order<pb::RewriteChunksRequest>> orders;
    pb::RewriteChunksRequest& request = server::OrderFor(orders, NodeId{1}).request;
    request.set_worker(worker);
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
    Must(dispatcher_.Run(orders));
    Must(orders[0].status);
    return orders[0].response;
  }

  void ExpectCopied(const pb::RewriteChunksResponse& response) {
    ASSERT_EQ(response.stripes_size(), 1);
    EXPECT_EQ(response.stripes(0).shards(0).crc32c(), Crc32c("data first"));
    EXPECT_EQ(response.stripes(0).shards(1).crc32c(), Crc32c("data second"));
    EXPECT_TRUE(exists(ShardFile(1, kNewStripe, 0)));
    EXPECT_TRUE(exists(ShardFile(4, kNewStripe, 1)));
    EXPECT_TRUE(exists(ShardFile(3, kNewStripe, 2)));
  }

  Path ShardFile(int node, StripeId id, int index) const {
    return scratch_ /
           fmt::format("node{}/shards/{:x}/{:x}.{}", node, Raw(GroupOf(id)), Raw(id), index);
  }

  const pb::CommitRequest batch_ = Upload("data");
  server::Dispatcher dispatcher_{*metadata_, registry_, [] { return false; }};
};

TEST_F(RewriteOrder, TheWorkerDoesNotCallItself) {
  // The server connects first. Then nobody else can, and the parity cannot stand in for the data.
  std::vector<server::Order<pb::DescribeDiskRequest>> greeting(1, {.node = NodeId{1}});
  Must(dispatcher_.Run(greeting));
  Must(greeting[0].status);
  ASSERT_TRUE(remove(scratch_ / "node1.socket"));
  ASSERT_TRUE(remove(ShardFile(3, StripeOf(batch_), 2)));
  const pb::RewriteChunksResponse response = Rewrite();
  ExpectCopied(response);
  EXPECT_THAT(response.suspect_stripes(), IsEmpty());
  // An older server does not name the worker.
  EXPECT_THAT(Rewrite(/*worker=*/0).read_error(), testing::Not(IsEmpty()));
}

TEST_F(RewriteOrder, DamageInTheWorkersOwnShardIsReadAroundAndReported) {
  const StripeId id = StripeOf(batch_);
  const Path shard = ShardFile(1, id, 0);
  WriteAt(shard, file_size(shard) - 1, "?");
  const pb::RewriteChunksResponse response = Rewrite();
  ExpectCopied(response);
  EXPECT_THAT(response.suspect_stripes(), ElementsAre(Raw(id)));
}

TEST_F(RewriteOrder, AStripeIsNotOfferedIfTheWorkerCannotStoreItsOwnShard) {
  // A different shard under the same id is never replaced.
  const EncodedStripe other = EncodeStripe(kNewStripe, {"other"}, std::array{NodeId{1}, NodeId{2}});
  ASSERT_THAT(WriteStripes(dispatcher_.directory(), {&other, 1}, dispatcher_.poll()), IsEmpty());
  // The second attempt is that of a worker that has failed before.
  for (int attempt = 0; attempt < 2; ++attempt) {
    const pb::RewriteChunksResponse response = Rewrite();
    EXPECT_THAT(response.stripes(), IsEmpty());
    EXPECT_THAT(response.write_errors(),
                ElementsAre(testing::Pair(1, testing::StartsWith("node node1: "))));
  }
}

}  // namespace
}  // namespace evenfs::test
