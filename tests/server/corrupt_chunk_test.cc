#include "server/chunks/chunk_records.h"
#include "server/chunks/chunk_table.h"
#include "server/maintenance/upgrade.h"
#include "tests/server/commit_fixture.h"

namespace evenfs::test {
namespace {

class CorruptChunk : public CommitTest {
 protected:
  // Stores a chunk, marks it, and returns the location that a mount would then be given.
  pb::ChunkLocation StoreAndMark(const std::string& content) {
    Begin();
    AddChunk(content, /*stored=*/true);
    AddFile(10, content.size(), 1);
    Must(Commit());
    Must(metadata_->Commit([&](server::Transaction& transaction) {
      server::ChunkTable table(transaction);
      RETURN_IF_ERROR(table.MarkCorrupt(ChunkId{1}, StripeId{stripe_}));
      return table.Flush();
    }));
    const auto reader = metadata_->Snapshot();
    server::ChunkRecords records(*reader);
    return Must(records.Find(ChunkId{1}))->location;
  }
};

TEST_F(CorruptChunk, FailsTheCrcCheckOfTheFirstReleaseOnAVolumeWithoutFeatures) {
  const pb::ChunkLocation location = StoreAndMark("abc");
  EXPECT_FALSE(location.corrupt());
  EXPECT_NE(location.crc32c(), PackChunk("abc", 0).location.crc32c());
}

TEST_F(CorruptChunk, KeepsItsCrcAndStillCannotBeReadOnAnUpgradedVolume) {
  Must(metadata_->Commit([](server::Transaction& transaction) {
    return server::AddFeatures(transaction, Features::Known());
  }));
  const pb::ChunkLocation location = StoreAndMark("abc");
  EXPECT_EQ(location.crc32c(), PackChunk("abc", 0).location.crc32c());
  EXPECT_EQ(UnpackChunk("abc", location).status().code(), Code::kDataLoss);
}

}  // namespace
}  // namespace evenfs::test
