// How the committer orders batches and recovers from failures. A Client assembles its parts.
#include "tests/cluster/library/fixture.h"

namespace evenfs::test {
namespace {

class CommitterTest : public testing::Test {
 protected:
  std::unique_ptr<client::Client> StartWithJournal() {
    return Must(client::Client::Start(LinkTo(cluster_), cluster_.scratch() / "library-state",
                                      "unmounted", {}, nullptr));
  }

  // Seals the open batch, so that the next edit starts another.
  static void SealBatch(client::Client& client) {
    EXPECT_THAT(client.backlog().Flush(Deadline(absl::ZeroDuration(), [] { return true; })),
                FailsWith(Code::kCancelled, ""));
  }

  Cluster cluster_{SmallVolume()};
};

TEST_F(CommitterTest, CommitsOverlappingBatchesInOrderAndStoresSharedChunksOnce) {
  const std::string content = Random().Bytes(2 * kMiB);
  const auto client = StartInMemory(cluster_);
  cluster_.KillNodes({0, 1});
  const InodeId log = PutFile(*client, "log", "");
  for (const std::string name : {"a", "b", "c"}) {
    // The later batches have no chunks of their own to store, so they are ready first.
    PutFile(*client, name, content);
    Must(client->editor().Run(AmpleDeadline(), [&](client::Edit& edit) {
      return client::SetAttributes(edit, log, {.size = name[0]}).status();
    }));
    SealBatch(*client);
  }
  EXPECT_EQ(client->backlog().last_retired(), 0);
  cluster_.StartNodes({0, 1});
  Must(client->Finish());
  EXPECT_GE(client->backlog().last_retired(), 3);
  // The parity doubles it if only one of the two nodes was back when it was stored.
  EXPECT_LT(DataShardBytes(cluster_), 5 * content.size() / 2);
  const MountDaemon& mount = cluster_.Mount();
  EXPECT_EQ(file_size(mount / "log"), 'c');
  for (const char* name : {"a", "b", "c"})
    EXPECT_EQ(Digest(ReadFile(mount / name)), Digest(content));
}

TEST_F(CommitterTest, WithAJournalSetsARejectedBatchAsideAndGoesOn) {
  const auto client = StartWithJournal();
  CreateImpossibleLink(*client);
  EXPECT_THAT(client->Sync(AmpleDeadline()), FailsWith(Code::kDataLoss, "/impossible"));
  Must(client->Sync(PutFile(*client, "later", "content"), AmpleDeadline()));
  EXPECT_THAT(client->backlog().set_aside().Report(), FailsWith(Code::kDataLoss, "set aside"));
  Must(client->Finish());
  const MountDaemon& mount = cluster_.Mount();
  EXPECT_EQ(ReadFile(mount / "later"), "content");
  EXPECT_FALSE(is_symlink(mount / "impossible"));
}

TEST_F(CommitterTest, LeavesUnfinishedBatchesInTheJournalForTheNextClient) {
  auto client = StartWithJournal();
  cluster_.KillNodes({0, 1});
  PutFile(*client, "file", "content");
  Eventually([&] { return !client->backlog().problem().ok(); });
  client = nullptr;
  cluster_.StartNodes({0, 1});
  Must(StartWithJournal()->Finish());
  EXPECT_EQ(ReadFile(cluster_.Mount() / "file"), "content");
}

TEST_F(CommitterTest, OnAFullVolumeCommitsADeletionAheadOfTheBatchThatDoesNotFit) {
  const auto client = StartInMemory(cluster_);
  cluster_.KillNodes({0, 1});
  PutFile(*client, "large", Random().Bytes(12 * kMiB));
  PutFile(*client, "small", "fits");
  RestartNodesWithCapacity(cluster_, "4M");
  ASSERT_THAT(client->Sync(AmpleDeadline()), FailsWith(Code::kResourceExhausted, "full"));
  Must(client->editor().Run(AmpleDeadline(), [&](client::Edit& edit) {
    return client::Unlink(edit, {client->root(), "large"});
  }));
  Eventually([&] { return client->Sync(AmpleDeadline()).ok(); });
  const MountDaemon& mount = cluster_.Mount();
  EXPECT_EQ(ReadFile(mount / "small"), "fits");
  EXPECT_FALSE(exists(mount / "large"));
}

}  // namespace
}  // namespace evenfs::test
