// A client that writes from memory, with no FUSE, journal or state directory.
#include "tests/cluster/library/fixture.h"

namespace evenfs::test {
namespace {

size_t CountListedMounts(const Cluster& cluster) {
  return cluster.Ask({"status"})["mounts"].size();
}

TEST(Library, WhatIsWrittenFromMemoryIsReadThroughAMount) {
  Cluster cluster(SmallVolume());
  const std::string content = Random().Text(5 * kMiB);
  auto client = StartInMemory(cluster);
  const InodeId file = PutFile(*client, "file", content.substr(0, 2 * kMiB));
  Must(client->Sync(AmpleDeadline()));
  Must(AppendTo(*client, file, content.substr(2 * kMiB)));
  Must(CreateInRoot(*client, "link", {.mode = S_IFLNK | 0777, .link_target = "file"}));

  // This read takes the start from the nodes, and the rest from memory.
  std::string read(content.size() + 1, '\0');
  read.resize(Must(
      client->reader().Read(file, 0, read, *client->reader().NewReadAhead(), AmpleDeadline())));
  EXPECT_EQ(Digest(read), Digest(content));

  Must(client->Finish());
  EXPECT_EQ(CountListedMounts(cluster), 1);
  client = nullptr;
  EXPECT_EQ(CountListedMounts(cluster), 0);
  EXPECT_EQ(Digest(ReadFile(cluster.Mount() / "link")), Digest(content));
  cluster.Ask({"fsck"});
}

TEST(Library, DeduplicatesAgainstWhatAMountWrote) {
  Cluster cluster(SmallVolume());
  const std::string content = Random().Bytes(4 * kMiB);
  MountDaemon& mount = cluster.Mount();
  WriteFile(mount / "first", content);
  mount.Commit();
  const uint64_t stored = DataShardBytes(cluster);
  ASSERT_GT(stored, content.size());

  const auto client = StartInMemory(cluster);
  PutFile(*client, "second", content);
  Must(client->Finish());
  EXPECT_EQ(DataShardBytes(cluster), stored);
  EXPECT_EQ(Digest(ReadFile(mount / "second")), Digest(content));
}

TEST(Library, TwoClientsOnOneHostWriteAtTheSameTime) {
  Cluster cluster(SmallVolume());
  const auto first = StartInMemory(cluster);
  PutFile(*first, "first", "one");
  const auto second = StartInMemory(cluster);
  PutFile(*second, "second", "two");
  PutFile(*first, "third", "three");
  Must(first->Finish());
  Must(second->Finish());
  EXPECT_EQ(CountListedMounts(cluster), 2);
  const MountDaemon& mount = cluster.Mount();
  EXPECT_EQ(ReadFile(mount / "first") + ReadFile(mount / "second") + ReadFile(mount / "third"),
            "onetwothree");
}

TEST(Library, KeepsItsBatchesThroughACrashOfTheServerAndTheNodes) {
  Cluster cluster(SmallVolume());
  const std::string content = Random().Bytes(2 * kMiB);
  const auto client = StartInMemory(cluster);
  cluster.KillNodes({0, 1});
  PutFile(*client, "file", content);
  Eventually([&] { return !client->backlog().problem().ok(); });
  cluster.server().Kill();
  cluster.server().Start();
  cluster.StartNodes({0, 1});
  Must(client->Finish());
  EXPECT_EQ(Digest(ReadFile(cluster.Mount() / "file")), Digest(content));
}

TEST(Library, ARejectedBatchFailsEveryLaterCallAndHoldsUpNoMount) {
  Cluster cluster(SmallVolume());
  const auto client = StartInMemory(cluster);
  const InodeId kept = PutFile(*client, "kept", "old");
  Must(client->Sync(AmpleDeadline()));
  CreateImpossibleLink(*client);

  const auto gives_reason = FailsWith(Code::kDataLoss, "impossible attributes");
  EXPECT_THAT(client->Sync(AmpleDeadline()), gives_reason);
  EXPECT_THAT(AppendTo(*client, kept, "new"), gives_reason);
  EXPECT_THAT(CreateInRoot(*client, "later"), gives_reason);
  EXPECT_THAT(client->Sync(kept, AmpleDeadline()), gives_reason);
  EXPECT_THAT(client->Finish(), gives_reason);

  const MountDaemon& mount = cluster.Mount();
  WriteFile(mount / "impossible", "the name is free");
  mount.Commit();
  EXPECT_EQ(ReadFile(mount / "kept"), "old");
  cluster.Ask({"fsck"});
}

TEST(Library, AFullVolumeRefusesAWriteAndKeepsAllThatWasAccepted) {
  Cluster cluster(SmallVolume(3, {"--capacity", "8M"}));
  const auto client = StartInMemory(cluster);
  const InodeId file = Must(CreateInRoot(*client, "file"));
  Random random;
  std::string accepted;
  absl::Status status;
  while (status.ok() && accepted.size() < 32 * kMiB) {
    const std::string piece = random.Bytes(kMiB);
    status = AppendTo(*client, file, piece);
    if (status.ok()) accepted += piece;
  }
  EXPECT_EQ(ToErrno(status), ENOSPC) << status;
  EXPECT_GT(accepted.size(), 0);
  Must(client->Sync(AmpleDeadline()));
  EXPECT_EQ(Digest(ReadFile(cluster.Mount() / "file")), Digest(accepted));
}

TEST(Library, ABatchThatNoLongerFitsFailsFinishAndLeavesNoSessionBehind) {
  Cluster cluster(SmallVolume());
  auto client = StartInMemory(cluster);
  cluster.KillNodes({0, 1});
  PutFile(*client, "file", Random().Bytes(12 * kMiB));
  RestartNodesWithCapacity(cluster, "4M");
  EXPECT_THAT(client->Finish(), FailsWith(Code::kResourceExhausted, "full"));
  client = nullptr;
  pb::GetStatusRequest request;
  request.set_with_mounts(true);
  EXPECT_EQ(Must(cluster.Connect().Call(request, AmpleDeadline())).mounts_size(), 0);
}

TEST(Library, FinishCanBeInterrupted) {
  Cluster cluster(SmallVolume());
  const auto client = StartInMemory(cluster);
  cluster.KillNodes({0, 1});
  PutFile(*client, "file", "content");
  EXPECT_THAT(client->Finish([] { return true; }), FailsWith(Code::kCancelled, "interrupted"));
}

TEST(Library, RefusesAWriteThatIsTooLargeForOneEdit) {
  Cluster cluster(SmallVolume());
  const auto client = StartInMemory(cluster);
  const InodeId file = Must(CreateInRoot(*client, "file"));
  EXPECT_THAT(AppendTo(*client, file, std::string(client::kMaxWriteBytes + 1, 'x')),
              FailsWith(Code::kInvalidArgument, "at most"));
  Must(AppendTo(*client, file, std::string(client::kMaxWriteBytes, 'x')));
}

TEST(ClientInMemory, LeavesNoRecordOnTheServer) {
  const Cluster cluster(SmallVolume());
  auto first = StartInMemory(cluster);
  auto second = StartInMemory(cluster);
  PutFile(*first, "file", "content");
  Must(first->Finish());
  first.reset();
  EXPECT_EQ(cluster.Ask({"client", "list"})["clients"].size(), 1);
  Must(second->Finish());
  second.reset();
  EXPECT_THAT(cluster.Ask({"client", "list"})["clients"], testing::IsEmpty());
}

}  // namespace
}  // namespace evenfs::test
