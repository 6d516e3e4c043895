#include <sys/stat.h>

#include "common/chunk/fingerprint.h"
#include "common/chunk/page.h"
#include "server/chunks/recipes.h"
#include "server/namespace/file_content.h"
#include "server/namespace/listing.h"
#include "server/sessions/commit/batch.h"
#include "server/sessions/commit/reaper.h"
#include "server/sessions/mount_records.h"
#include "server/store/schema/keys.h"
#include "tests/server/commit_fixture.h"

namespace evenfs::test {
namespace {

TEST_F(CommitTest, ARepeatHasNoSecondEffectEvenAfterARestart) {
  Begin();
  AddChunk("abc", true);
  AddFile(10, 3, 2);
  Must(Commit());
  const std::string counters = metadata_->counters().DebugString();
  Reopen();
  Lease(false);
  Must(Commit());
  EXPECT_EQ(metadata_->counters().DebugString(), counters);
  EXPECT_EQ(metadata_->counters().logical_bytes(), 6);
  EXPECT_EQ(metadata_->counters().deduplicated_bytes(), 3);
}

TEST_F(CommitTest, ADirectoryIsListedThoughWhatComesWithItIsDamaged) {
  Begin();
  AddChunk("abc", true);
  AddFile(10, 3, 1);
  Must(Commit());
  const auto list = [&] {
    pb::ListDirectoryRequest request;
    request.set_directory(Raw(kRootInode));
    pb::ListDirectoryResponse response;
    Must(server::ListDirectory(*metadata_->Snapshot(), Scope{}, request, response));
    return std::pair(response.listing().entries_size(), response.recipes().files_size());
  };
  EXPECT_EQ(list(), std::pair(1, 1));
  Must(metadata_->Commit([](server::Transaction& transaction) {
    transaction.Delete(server::keys::ChunkBlock(0));
    return absl::OkStatus();
  }));
  EXPECT_EQ(list(), std::pair(1, 0));
}

TEST_F(CommitTest, AStripeThatWasGivenUpCannotBeCommitted) {
  Begin();
  AddChunk("abc", true);
  AddFile(10, 3, 1);
  Must(pins_.Expire(*metadata_, [](const std::string&) { return false; }));
  EXPECT_THAT(dirty_groups_.List(), testing::SizeIs(1));
  Must(Commit());
  EXPECT_THAT(response_.refused_stripes(), testing::ElementsAre(stripe_));
  EXPECT_EQ(CountKeys("s"), 0);
}

TEST_F(CommitTest, NeedsTheNextNumberTheLatestSessionAndTheLease) {
  Begin();
  request_.set_batch(2);
  EXPECT_THAT(Commit(), FailsWith(Code::kFailedPrecondition, "cannot follow"));
  request_.set_batch(1);
  EXPECT_EQ(OpenSession(2).last_batch(), 0);
  EXPECT_THAT(Commit(), FailsWith(Code::kFailedPrecondition, "session"));
  *request_.mutable_session() = session_;
  Lease(false);
  Change(1, S_IFDIR);
  EXPECT_THAT(Commit(), FailsWith(Code::kAborted, "lease"));
}

TEST_F(CommitTest, EqualFilesShareTheirPagesAndDeletingThemLeavesNothing) {
  const std::string chunk(1000, 'x');
  for (const uint64_t inode : {10, 11}) {
    Begin();
    AddChunk(chunk, inode == 10);
    AddFile(inode, chunk.size(), 130'000);
    Must(Commit());
    EXPECT_EQ(CountKeys("h"), 124);
  }
  Begin();
  Delete(10);
  Must(Commit());
  EXPECT_EQ(metadata_->counters().deduplicated_bytes(), chunk.size());
  Begin();
  Delete(11);
  Must(Commit());
  EXPECT_GT(CountKeys("t"), 0) << "so large a file is released in several steps";
  Eventually([&] { return !Must(server::ReapOnce(*metadata_)); });
  for (const char* prefix : {"h", "r", "e", "p", "t"}) EXPECT_EQ(CountKeys(prefix), 0) << prefix;
  EXPECT_EQ(metadata_->counters().deduplicated_bytes(), 0);
  EXPECT_EQ(metadata_->counters().logical_bytes(), 0);
}

TEST_F(CommitTest, PagesThatWereTruncatedAwayAreHolesBeforeTheyAreReleased) {
  Begin();
  AddChunk(std::string(1000, 'x'), true);
  AddFile(10, 1000, 130'000);
  Must(Commit());
  Begin();
  pb::InodeChange& change = *Change(10).mutable_change();
  change.mutable_content()->set_base_generation(1);
  change.mutable_content()->set_truncate_to(0);
  change.mutable_attributes()->set_generation(2);
  change.mutable_attributes()->set_size(130'000'000);
  Must(Commit());
  ASSERT_GT(CountKeys("r"), 0);

  pb::GetRecipesRequest request;
  request.add_ranges()->set_inode(10);
  request.mutable_ranges(0)->set_pages(200);
  pb::GetRecipesResponse response;
  Must(server::GetRecipes(*metadata_->Snapshot(), Scope{}, request, response));
  EXPECT_EQ(response.recipes().files(0).end_page(), 124);
  EXPECT_EQ(response.recipes().files(0).pages_size(), 0);
}

TEST_F(CommitTest, AChunkThatWasSentNeedlesslyIsListedInItsStripeSoThatAPurgeFindsIt) {
  for (const uint64_t inode : {10, 11}) {
    Begin();
    AddChunk("abc", true);
    AddFile(inode, 3, 1);
    Must(Commit());
  }
  const auto lists =
      Must(metadata_->Snapshot()->All<pb::StripeChunks>(server::keys::kAllStripeChunks));
  ASSERT_EQ(lists.size(), 2);
  EXPECT_EQ(lists[0].chunks_size(), 1);
  EXPECT_EQ(lists[0].SerializeAsString(), lists[1].SerializeAsString());
}

TEST_F(CommitTest, AChunkThatCannotBeReadIsStoredAgainWhichHealsOlderFiles) {
  Begin();
  AddChunk("abc", true);
  AddFile(10, 3, 1);
  Must(Commit());
  up_ = {NodeId{3}};
  Begin();
  AddChunk("abc", false);
  AddFile(11, 3, 1);
  Must(Commit());
  EXPECT_TRUE(response_.chunks_missing());
  EXPECT_EQ(metadata_->counters().inodes(), 2);

  for (const NodeId node : {NodeId{1}, NodeId{3}}) {
    request_.clear_chunks();
    request_.clear_stripes();
    AddChunk("abc", true, node);
    Must(Commit());
    EXPECT_EQ(response_.chunks_missing(), !up_.contains(node));
  }
  pb::GetRecipesRequest request;
  request.add_ranges()->set_inode(10);
  pb::GetRecipesResponse response;
  Must(server::GetRecipes(*metadata_->Snapshot(), Scope{}, request, response));
  EXPECT_EQ(response.recipes().chunks(0).location().stripe(), 3);
}

TEST_F(CommitTest, ARefusedBatchChangesNothing) {
  Begin();
  for (const uint64_t inode : {10, 11}) Change(inode, S_IFDIR).mutable_change()->set_created(true);
  Name(1, "a", 0, 10);
  Name(10, "b", 0, 11);
  Must(Commit());
  const uint64_t last_commit = metadata_->counters().last_commit();
  const auto refuses = [&](const char* reason) {
    EXPECT_THAT(Message(Commit()), testing::HasSubstr(reason));
    request_.clear_entries();
    request_.clear_inodes();
  };
  Begin();
  Name(1, "a", 10, 0);
  Name(11, "a", 0, 10);
  refuses("inside itself");
  Name(1, "a", 11, 0);
  refuses("has another 'a'");
  Name(1, "x/y", 0, 11);
  refuses("bad name");
  Change(10, S_IFDIR).mutable_change()->set_deleted(true);
  Name(1, "a", 10, 0);
  refuses("still has names or entries");
  Change(5000).mutable_change()->set_created(true);
  refuses("not this mount's to create");
  AddChunk("chunk", true);
  AddFile(12, 3, 1);
  request_.mutable_inodes(0)->mutable_runs(0)->add_chunk_offsets(3);
  request_.mutable_inodes(0)->mutable_runs(0)->add_lengths(3);
  refuses("out of place");
  EXPECT_EQ(metadata_->counters().last_commit(), last_commit);
}

TEST_F(CommitTest, AFileWithoutANameIsHandedToTheMountsNextSession) {
  Begin();
  Change(10).mutable_change()->set_created(true);
  Must(Commit());
  EXPECT_THAT(OpenSession(2).orphans(), testing::ElementsAre(10));
}

TEST_F(CommitTest, RefusesToCopyMoreSlicesThanItCanHold) {
  Begin();
  AddChunk("x", /*stored=*/true);
  AddFile(2, 1, 100'000);
  Must(Commit());
  Begin();
  AddFile(3, 0, 0);
  pb::CommitRequest::Inode& copy = *request_.mutable_inodes(0);
  copy.mutable_change()->mutable_attributes()->set_size(20'000'000);
  for (int i = 0; i < 200; ++i) {
    pb::CommitRequest::Range& range = *copy.add_ranges();
    range.set_offset(i * 100'000);
    range.set_length(100'000);
    range.set_source(2);
  }
  EXPECT_THAT(Commit(), FailsWith(Code::kInvalidArgument, "slices at most"));
}

TEST_F(CommitTest, AMergeRefusesToCreateAnInodeThatExists) {
  Begin();
  Change(2, S_IFDIR).mutable_change()->set_created(true);
  Name(1, "directory", 0, 2);
  Must(Commit());
  Must(server::OpenLeaseExpiry(*metadata_, "mount"));
  Begin();
  pb::InodeChange& again = *Change(2, S_IFDIR).mutable_change();
  again.set_created(true);
  again.mutable_attributes()->set_parent(2);
  Change(3).mutable_change()->set_created(true);
  Name(1, "directory", 2, 0);
  Name(2, "file", 0, 3);
  EXPECT_THAT(Commit(), FailsWith(Code::kInvalidArgument, "has already"));
}

TEST_F(CommitTest, AFileThatIsUnlinkedAndDeletedInTwoBatchesIsSparedForAMountThatIsAway) {
  Begin();
  AddChunk("abc", true);
  AddFile(10, 3, 1);
  Must(Commit());
  Must(server::UpdateMount(*metadata_, "away", [](pb::MountRecord& record) {
    record.mutable_place()->set_state_directory("/state");
    record.set_mounted(true);
    record.set_expired(true);
    record.set_seen_seconds(SecondsNow());
  }));
  Begin();
  Change(10);
  Name(1, "10", 10, 0);
  Must(Commit());
  EXPECT_EQ(CountKeys(server::keys::OrphansOf("mount")), 1);
  Begin();
  Change(10).mutable_change()->set_deleted(true);
  Must(Commit());
  EXPECT_EQ(CountKeys(server::keys::OrphansOf("mount")), 0);
  EXPECT_EQ(CountKeys(server::keys::OrphansOf("away")), 1);
}

}  // namespace
}  // namespace evenfs::test
