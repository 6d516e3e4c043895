#include "tests/server/maintenance_fixture.h"

namespace evenfs::test {
namespace {

using Sweeping = MaintenanceFixture;
using testing::ElementsAre;

TEST_F(Sweeping, DeletesAnAbandonedUploadAndKeepsCommittedAndOpenStripes) {
  const pb::CommitRequest committed = Upload("committed");
  Record(committed);
  const StripeId abandoned = StripeOf(Upload("abandoned"));
  const StripeId open = StripeOf(Upload("open"));
  const pb::Session session;
  pins_.Open({session, 1}, open);
  ASSERT_THAT(Holders(abandoned), ElementsAre(1, 2, 3));
  Must(Sweep());
  EXPECT_THAT(Holders(StripeOf(committed)), ElementsAre(1, 2, 3));
  EXPECT_THAT(Holders(open), ElementsAre(1, 2, 3));
  EXPECT_THAT(Holders(abandoned), ElementsAre());

  Must(sweeper_.AbandonUploads(*metadata_, absl::ZeroDuration()));
  Must(Sweep());
  EXPECT_THAT(Holders(open), ElementsAre());
}

TEST_F(Sweeping, DeletesNothingWhileTheMetadataBackupCannotBeWritten) {
  const StripeId abandoned = StripeOf(Upload("abandoned"));
  for (const int node : {1, 2, 3}) StopNode(node);
  Must(metadata_->Commit([](server::Transaction& transaction) {
    transaction.Mark(server::keys::InodeRange(Scope{1}, 1));
    return absl::OkStatus();
  }));
  EXPECT_THAT(Message(Sweep()), testing::HasSubstr("until the metadata backup is written"));
  EXPECT_THAT(Holders(abandoned), ElementsAre(1));

  for (const int node : {1, 2, 3}) StartNode(node);
  Must(Sweep());
  EXPECT_THAT(Holders(abandoned), ElementsAre());
}

TEST_F(Sweeping, DeletesNothingFromASalvagedVolume) {
  const StripeId unknown = StripeOf(Upload("unknown"));
  Must(metadata_->Commit([](server::Transaction& transaction) {
    transaction.counters().set_salvaged(true);
    return absl::OkStatus();
  }));
  Must(Sweep());
  EXPECT_THAT(Holders(unknown), ElementsAre(1, 2, 3));
}

TEST_F(Sweeping, MarksAShardThatItsNodeLacks) {
  pb::CommitRequest batch = Upload("misplaced");
  batch.mutable_stripes(0)->mutable_shards(2)->set_node(4);
  Record(batch);
  Must(Sweep());
  EXPECT_EQ(Stored(StripeOf(batch)).value_or(pb::StripeRecord()).damaged_shards(), 0b100);
}

}  // namespace
}  // namespace evenfs::test
