#include "server/query/chunk_records.h"

#include "server/store/keys.h"
#include "tests/server/store_fixture.h"

namespace evenfs::test {
namespace {

using ChunkRecordsTest = StoreFixture;

// The fingerprint index is left empty, so that only a scan can have found what is found.
TEST_F(ChunkRecordsTest, ReadsAheadOfNeighboursAndPassesOverGapsAndDamage) {
  Must(metadata_->Commit([](server::Transaction& transaction) {
    for (const uint64_t id : {1, 2, 5, 30, 500, 501}) {
      pb::ChunkRecord record;
      record.set_fingerprint(std::to_string(id));
      transaction.Put(server::keys::Chunk(ChunkId{id}), record);
    }
    pb::CommitRecord::Mutation garbage;
    garbage.set_key("\xff");
    transaction.Put(server::keys::Chunk(ChunkId{3}), garbage);
    return absl::OkStatus();
  }));
  const std::unique_ptr<server::Reader> reader = metadata_->Snapshot();
  server::ChunkRecords records(*reader);
  EXPECT_EQ(Must(records.Require(ChunkId{1}))->fingerprint(), "1");
  EXPECT_EQ(Must(records.Find("30")), std::nullopt);
  EXPECT_EQ(Must(records.Require(ChunkId{2}))->fingerprint(), "2");
  EXPECT_EQ(Must(records.Find("30")), ChunkId{30});
  EXPECT_EQ(Must(records.Find("501")), std::nullopt);
  EXPECT_THAT(records.Require(ChunkId{4}), FailsWith(Code::kDataLoss, "missing"));
  EXPECT_THAT(records.Require(ChunkId{3}), FailsWith(Code::kDataLoss, "damaged"));
}

}  // namespace
}  // namespace evenfs::test
