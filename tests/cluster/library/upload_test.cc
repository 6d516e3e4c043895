#include "client/write/upload.h"

#include "client/batch/memory_batch_store.h"
#include "client/write/batch_chunker.h"
#include "tests/client/records.h"
#include "tests/cluster/library/fixture.h"

namespace evenfs::test {
namespace {

bool NoneIsComing(const client::ChunkedBatch::ChunkKey& /*chunk*/) { return false; }
absl::Status KeepGoing() { return absl::OkStatus(); }

class UploadTest : public testing::Test {
 protected:
  static constexpr int kNodes = 4;

  std::shared_ptr<client::Batch> MakeBatch(const std::string& content) {
    auto batch = Must(store_.StartBatch());
    const pb::JournalRecord record = WriteRecord(1000, 0, 0, content.size());
    batch->Add(record, Must(store_.Append(record, content)));
    return batch;
  }

  // The number of chunks for which the commit request would give a new location.
  size_t CountStoredChunks() const {
    return std::ranges::count_if(upload_.MakeCommit().chunks(),
                                 &pb::CommitRequest::Chunk::has_location);
  }

  Cluster cluster_{SmallVolume(kNodes)};
  const Deadline deadline_ = AmpleDeadline();
  const std::unique_ptr<client::ServerLink> server_ = LinkTo(cluster_);
  const pb::Session session_ =
      Must(client::OpenTemporarySession(*server_, "upload", false, deadline_)).session;
  client::MemoryBatchStore store_{session_.id(), 0};
  ThreadPool workers_{"worker", 2};
  client::KnownChunks known_{"", 0};
  const std::string content_ = Random().Bytes(4 * kMiB);
  const std::shared_ptr<client::Batch> batch_ = MakeBatch(content_);
  const client::ChunkedBatch chunked_ =
      Must(client::BatchChunker(server_->volume().options(), workers_).Cut(batch_));
  client::Upload upload_{chunked_, *server_, session_, workers_, known_, deadline_};
};

TEST_F(UploadTest, StoresOnlyWhatNeitherTheVolumeNorAnEarlierBatchHas) {
  MountDaemon& mount = cluster_.Mount();
  WriteFile(mount / "first half", content_.substr(0, content_.size() / 2));
  mount.Commit();
  const uint64_t before = DataShardBytes(cluster_, kNodes);
  const auto coming = chunked_.KeyOf(chunked_.chunks.back());
  Must(upload_.FindMissing([&](const auto& chunk) { return chunk == coming; }));

  std::vector<client::ChunkedBatch::ChunkKey> expected;
  for (const client::ChunkedBatch::Chunk& chunk : chunked_.chunks) {
    if (chunk.ranges[0].end > content_.size() / 2 && chunked_.KeyOf(chunk) != coming)
      expected.push_back(chunked_.KeyOf(chunk));
  }
  EXPECT_TRUE(upload_.missing() == expected);
  Must(upload_.Store(KeepGoing));
  EXPECT_TRUE(upload_.missing().empty());
  EXPECT_EQ(CountStoredChunks(), expected.size());
  EXPECT_GT(DataShardBytes(cluster_, kNodes) - before, content_.size() / 2);
  EXPECT_LT(DataShardBytes(cluster_, kNodes) - before, content_.size());
}

TEST_F(UploadTest, PlansAgainWithoutANodeThatFails) {
  Must(upload_.FindMissing(NoneIsComing));
  const uint32_t dead = cluster_.NodeStatus(0).record().id();
  cluster_.node(0).Kill();  // Unlike KillNodes, this does not wait for the server to notice.
  Must(upload_.Store(KeepGoing));
  EXPECT_EQ(CountStoredChunks(), chunked_.chunks.size());
  const pb::CommitRequest commit = upload_.MakeCommit();
  ASSERT_FALSE(commit.stripes().empty());
  for (const pb::Stripe& stripe : commit.stripes()) {
    for (const auto& shard : stripe.shards()) EXPECT_NE(shard.node(), dead);
  }
}

TEST_F(UploadTest, AFailedStoreKeepsWhatItHadAchieved) {
  Must(upload_.FindMissing(NoneIsComing));
  EXPECT_THAT(upload_.Store([] { return absl::CancelledError("stop here"); }),
              FailsWith(Code::kCancelled, "stop here"));
  const size_t stored = CountStoredChunks();
  EXPECT_GT(stored, 0);
  Must(upload_.FindMissing(NoneIsComing));
  EXPECT_EQ(upload_.missing().size(), chunked_.chunks.size() - stored);
}

TEST_F(UploadTest, StoresTheChunksOfARefusedStripeAgain) {
  Must(upload_.FindMissing(NoneIsComing));
  Must(upload_.Store(KeepGoing));
  const uint64_t refused = upload_.MakeCommit().stripes(0).id();
  pb::CommitResponse response;
  response.add_refused_stripes(refused);
  upload_.DropRefusedStripes(response);
  EXPECT_FALSE(upload_.missing().empty());

  Must(upload_.Store(KeepGoing));
  EXPECT_EQ(CountStoredChunks(), chunked_.chunks.size());
  const pb::CommitRequest commit = upload_.MakeCommit();
  for (const pb::Stripe& stripe : commit.stripes()) EXPECT_NE(stripe.id(), refused);
  for (const auto& chunk : commit.chunks()) EXPECT_NE(chunk.location().stripe(), refused);
}

TEST_F(UploadTest, SendsNothingIfTheDataChangedAfterFingerprinting) {
  std::string rotten = content_;
  rotten[rotten.size() / 2] ^= 1;
  batch_->file = MakeBatch(rotten)->file;
  Must(upload_.FindMissing(NoneIsComing));
  EXPECT_THAT(upload_.Store(KeepGoing), FailsWith(Code::kDataLoss, "different answers"));
  EXPECT_TRUE(upload_.met_damage());
  EXPECT_EQ(DataShardBytes(cluster_, kNodes), 0);
}

}  // namespace
}  // namespace evenfs::test
