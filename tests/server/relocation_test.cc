#include "server/chunks/chunk_records.h"
#include "tests/server/maintenance_fixture.h"

namespace evenfs::test {
namespace {

using server::StripeAction;
using testing::ElementsAre;

class Relocating : public MaintenanceFixture {
 protected:
  // Moves the stripe's first shard from the first node to the fourth.
  static StripeAction MoveFirstShard(const pb::StripeRecord& record, server::NodeMap& nodes) {
    StripeAction action;
    pb::Stripe stripe = record.stripe();
    if (stripe.shards(0).node() == 1) action.Move(stripe, 0, NodeId{4}, nodes);
    return action;
  }

  static StripeAction LeaveAlone(const pb::StripeRecord& /*record*/, server::NodeMap& /*nodes*/) {
    return {};
  }

  // Applies the action to that one stripe.
  pb::JobProgress Relocate(StripeId id, decltype(server::RelocationPolicy::choose_action) action,
                           bool dry_run = false) {
    const server::RelocationPolicy policy{
        .rank =
            [&](const pb::StripeRecord& record, const server::NodeMap&) {
              return record.stripe().id() == Raw(id) ? std::optional(0) : std::nullopt;
            },
        .choose_action = std::move(action)};
    const server::RelocationContext context{planner_,       pins_,    dirty_groups_, suspects_,
                                            backup_writer_, sweeper_, key_holders_};
    return Must(
        RunJob([&](server::Job& job) { return server::Relocate(job, context, policy); }, dry_run));
  }

  uint32_t NodeOfFirstShard(StripeId id) const {
    return Must(metadata_->Snapshot()->Require<pb::StripeRecord>(server::keys::Stripe(id)))
        .stripe()
        .shards(0)
        .node();
  }

  // Returns the chunk's stripe, or 0 if the volume no longer has the chunk.
  StripeId StripeOfChunk(ChunkId id) const {
    const auto reader = metadata_->Snapshot();
    server::ChunkRecords records(*reader);
    const server::ChunkRecord* chunk = Must(records.Find(id));
    return StripeId{chunk == nullptr ? 0 : chunk->location.stripe()};
  }
};

TEST_F(Relocating, ADryRunOnlyEstimatesAndARealOneMovesTheShardAndDeletesTheOldCopy) {
  const pb::CommitRequest batch = Upload("data");
  Record(batch);
  const StripeId id = StripeOf(batch);
  EXPECT_EQ(Relocate(id, MoveFirstShard, /*dry_run=*/true).total_bytes(),
            batch.stripes(0).shards(0).length());
  EXPECT_THAT(Holders(id), ElementsAre(1, 2, 3));
  EXPECT_EQ(Relocate(id, MoveFirstShard).stripes_left(), 0);
  EXPECT_EQ(NodeOfFirstShard(id), 4);
  EXPECT_THAT(Holders(id), ElementsAre(2, 3, 4));
}

TEST_F(Relocating, AShardWhoseNodeIsDownIsDecodedFromTheOthers) {
  const pb::CommitRequest batch = Upload("data");
  Record(batch);
  StopNode(0);
  EXPECT_EQ(Relocate(StripeOf(batch), MoveFirstShard).stripes_left(), 0);
  EXPECT_EQ(NodeOfFirstShard(StripeOf(batch)), 4);
  EXPECT_THAT(Holders(StripeOf(batch)), ElementsAre(2, 3, 4));
}

TEST_F(Relocating, AShardThatCannotBeReadKeepsItsPlaceAndIsReported) {
  const pb::CommitRequest batch = Upload("data");
  const std::vector<ChunkId> chunks = Record(batch);
  StopNode(0);
  StopNode(1);
  EXPECT_EQ(Relocate(StripeOf(batch), MoveFirstShard).stripes_left(), 1);
  EXPECT_EQ(NodeOfFirstShard(StripeOf(batch)), 1);
  EXPECT_EQ(StripeOfChunk(chunks[0]), StripeOf(batch));
}

TEST_F(Relocating, ARewriteKeepsOnlyTheReferencedChunksUnderTheirIds) {
  const pb::CommitRequest batch = Upload("data");
  const std::vector<ChunkId> chunks = Record(batch, /*referenced=*/1);
  const pb::JobProgress progress = Relocate(StripeOf(batch), [](const auto&, auto&) {
    return StripeAction{.rewrite = StripeAction::Rewrite::kYes};
  });
  EXPECT_EQ(progress.rewritten_bytes(), batch.chunks(0).location().stored_length());
  EXPECT_THAT(Holders(StripeOfChunk(chunks[0])), testing::SizeIs(2));
  EXPECT_EQ(StripeOfChunk(chunks[1]), StripeId{});
  EXPECT_THAT(Holders(StripeOf(batch)), ElementsAre());
}

TEST_F(Relocating, ADeadStripeStaysForAsLongAsABatchHasPinnedOneOfItsChunks) {
  const pb::CommitRequest batch = Upload("data");
  const std::vector<ChunkId> chunks = Record(batch, /*referenced=*/0);
  const pb::Session session;
  Must(pins_.PinChunks({session, 1}, [&] { return std::vector{chunks[1]}; }));
  Relocate(StripeOf(batch), LeaveAlone);
  EXPECT_EQ(StripeOfChunk(chunks[1]), StripeOf(batch));
  EXPECT_THAT(Holders(StripeOf(batch)), ElementsAre(1, 2, 3));

  Must(sweeper_.AbandonUploads(*metadata_, absl::ZeroDuration()));
  Relocate(StripeOf(batch), LeaveAlone);
  EXPECT_EQ(StripeOfChunk(chunks[1]), StripeId{});
  EXPECT_THAT(Holders(StripeOf(batch)), ElementsAre());
}

}  // namespace
}  // namespace evenfs::test
