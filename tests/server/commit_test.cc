#include <sys/stat.h>

#include "common/chunk/codec.h"
#include "common/chunk/fingerprint.h"
#include "common/chunk/page.h"
#include "common/stripe/stripe_writer.h"
#include "server/commit/batch.h"
#include "server/sessions/commit/reaper.h"
#include "server/nodes/registry.h"
#include "server/mounts/records.h"
#include "server/chunks/recipes.h"
#include "server/namespace/listing.h"
#include "server/store/schema/keys.h"
#include "tests/server/store_fixture.h"

namespace evenfs::test {
namespace {

// One mount that holds the lease, and three nodes.
class CommitTest : public StoreFixture {
 protected:
  CommitTest() {
    for (const char* disk : {"a", "b", "c"}) {
      pb::JoinRequest join;
      join.mutable_description()->set_disk(disk);
      join.mutable_description()->set_directory(disk);
      join.mutable_description()->set_address("unix:/node");
      pb::JoinResponse joined;
      Must(server::Registry(*metadata_, nullptr).Join(join, joined));
    }
    OpenSession(1);
    Lease(true);
    Must(metadata_->Commit([](server::Transaction& transaction) {
      transaction.ledger().set_next_inode(1000);
      transaction.ledger().set_next_stripe(1000);
      return absl::OkStatus();
    }));
  }

  pb::OpenSessionResponse OpenSession(uint64_t id) {
    session_.set_mount("mount");
    session_.set_id(id);
    pb::OpenSessionRequest request;
    request.set_volume("volume");
    *request.mutable_session() = session_;
    pb::OpenSessionResponse response;
    Must(server::OpenSession(*metadata_, Scope{}, request, response));
    return response;
  }

  void Lease(bool wanted) {
    pb::RenewSessionRequest request;
    *request.mutable_session() = session_;
    request.set_sequence(1);
    if (wanted) request.add_wishes()->add_leases();
    pb::RenewSessionResponse response;
    leases_ = Must(server::LeaseTable::Open(*metadata_, doorbell_));
    Must(leases_->Renew(request, response));
  }

  void Begin() {
    request_.Clear();
    *request_.mutable_session() = session_;
    request_.set_batch(++batch_);
  }

  pb::CommitRequest::Inode& Change(uint64_t inode, uint32_t mode = S_IFREG) {
    pb::CommitRequest::Inode& change = *request_.add_inodes();
    change.mutable_change()->mutable_attributes()->set_inode(inode);
    change.mutable_change()->mutable_attributes()->set_mode(mode);
    return change;
  }

  void Name(uint64_t directory, const std::string& name, uint64_t before, uint64_t after) {
    pb::EntryChange& entry = *request_.add_entries();
    entry.set_directory(directory);
    entry.set_name(name);
    entry.set_old_inode(before);
    entry.set_new_inode(after);
  }

  // Offers a chunk, in a stripe of its own if it has been stored.
  void AddChunk(const std::string& content, bool stored, NodeId node = NodeId{1}) {
    pb::CommitRequest::Chunk& chunk = *request_.add_chunks();
    chunk.set_fingerprint(std::string(Fingerprint::Of(content).bytes()));
    if (!stored) return;
    *request_.add_stripes() =
        EncodeStripe(StripeId{++stripe_}, {content}, std::array{node, NodeId{2}}).stripe;
    *chunk.mutable_location() = PackChunk(content, 0).location;
    chunk.mutable_location()->set_stripe(stripe_);
    pins_.Open({session_, batch_}, StripeId{stripe_});
  }

  // A new file in the root that is `repeats` times the request's first chunk, of `chunk_bytes`.
  void AddFile(uint64_t inode, uint64_t chunk_bytes, int repeats) {
    pb::CommitRequest::Inode& file = Change(inode);
    file.mutable_change()->set_created(true);
    file.mutable_change()->mutable_content();
    file.mutable_change()->mutable_attributes()->set_generation(1);
    file.mutable_change()->mutable_attributes()->set_size(chunk_bytes * repeats);
    file.add_runs()->mutable_chunks()->Resize(repeats, 0);
    Name(1, std::to_string(inode), 0, inode);
  }

  void Delete(uint64_t inode) {
    Change(inode).mutable_change()->set_deleted(true);
    Name(1, std::to_string(inode), inode, 0);
  }

  absl::Status Commit() {
    response_.Clear();
    return server::CommitBatch(*metadata_, *leases_, pins_, up_, Scope{}, request_, response_);
  }

  size_t CountKeys(std::string_view prefix) {
    size_t count = 0;
    Must(metadata_->Snapshot()->Scan(prefix, "", [&](auto, auto) { return ++count > 0; }));
    return count;
  }

  server::Doorbell doorbell_;
  server::Litter litter_;
  server::Pins pins_{litter_};
  std::unique_ptr<server::LeaseTable> leases_;
  pb::Session session_;
  server::NodeSet up_ = {NodeId{1}, NodeId{2}};
  uint64_t batch_ = 0;
  uint64_t stripe_ = 0;
  pb::CommitRequest request_;
  pb::CommitResponse response_;
};

TEST_F(CommitTest, ARepeatHasNoSecondEffectEvenAfterARestart) {
  Begin();
  AddChunk("abc", true);
  AddFile(10, 3, 2);
  Must(Commit());
  const std::string ledger = metadata_->ledger().DebugString();
  Reopen();
  Lease(false);
  Must(Commit());
  EXPECT_EQ(metadata_->ledger().DebugString(), ledger);
  EXPECT_EQ(metadata_->ledger().logical_bytes(), 6);
  EXPECT_EQ(metadata_->ledger().deduplicated_bytes(), 3);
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
  EXPECT_THAT(litter_.List(), testing::SizeIs(1));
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
  EXPECT_EQ(metadata_->ledger().deduplicated_bytes(), chunk.size());
  Begin();
  Delete(11);
  Must(Commit());
  EXPECT_GT(CountKeys("t"), 0) << "so large a file is released in several steps";
  Eventually([&] { return !Must(server::ReapOnce(*metadata_)); });
  for (const char* prefix : {"h", "r", "e", "p", "t"}) EXPECT_EQ(CountKeys(prefix), 0) << prefix;
  EXPECT_EQ(metadata_->ledger().deduplicated_bytes(), 0);
  EXPECT_EQ(metadata_->ledger().logical_bytes(), 0);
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
  EXPECT_EQ(metadata_->ledger().inodes(), 2);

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
  const uint64_t last_commit = metadata_->ledger().last_commit();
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
  EXPECT_EQ(metadata_->ledger().last_commit(), last_commit);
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
  Must(server::OpenLapse(*metadata_, "mount"));
  Begin();
  pb::InodeChange& again = *Change(2, S_IFDIR).mutable_change();
  again.set_created(true);
  again.mutable_attributes()->set_parent(2);
  Change(3).mutable_change()->set_created(true);
  Name(1, "directory", 2, 0);
  Name(2, "file", 0, 3);
  EXPECT_THAT(Commit(), FailsWith(Code::kInvalidArgument, "created twice"));
}

}  // namespace
}  // namespace evenfs::test
