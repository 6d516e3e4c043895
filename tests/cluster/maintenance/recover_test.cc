// Rebuilding the server's store from the copy on the nodes.

#include <csignal>

#include "absl/strings/match.h"
#include "common/base/units.h"
#include "tests/support/cluster/stocked_volume.h"

namespace evenfs::test {
namespace {

using testing::HasSubstr;

class Recovery : public StockedVolume {
 protected:
  // Kills the mount, the server and the nodes that are left, and destroys all but those nodes.
  void Devastate(const std::vector<int>& left) {
    mount_->Kill();
    cluster_->server().Kill();
    for (const int node : left) cluster_->node(node).Kill();
    remove_all(mount_->directory());
    remove_all(cluster_->server().directory());
  }

  Outcome Recover(const std::vector<int>& nodes, const Words& flags = {}) {
    Words command = {"recover", "--data", cluster_->server().directory()};
    for (const int node : nodes)
      command = command + Words{"--disk", cluster_->node(node).directory()};
    return RunCommand(Evenfs(command + flags));
  }

  // What the owner was told to keep elsewhere.
  Words Secrets() const {
    return cluster_->Showing(cluster_->admin_token()) + cluster_->KeyFlags();
  }

  // The addresses of running nodes, which no server may be left to tell.
  Words NodeFlags() {
    Words flags;
    for (const int node : all_) {
      const std::string log = cluster_->node(node).log();
      const size_t start = log.rfind("listening on ") + 13;
      flags = flags + Words{"--node", log.substr(start, log.find_first_of(" \n", start) - start)};
    }
    return flags;
  }

  void DevastateAndRecover(const std::vector<int>& left, int exit_code) {
    Devastate(left);
    const Outcome outcome = Recover(left, Secrets());
    ASSERT_EQ(outcome.exit_code, exit_code) << outcome;
    cluster_->server().Start();
    cluster_->StartNodes(left);
    mount_->Start();
  }

  const std::vector<int> all_ = {0, 1, 2, 3, 4, 5};
};

class Disaster : public Recovery, public testing::WithParamInterface<bool> {};

INSTANTIATE_TEST_SUITE_P(Recovery, Disaster, testing::Bool(),
                         [](const auto& secure) { return secure.param ? "Secure" : "Insecure"; });

TEST_P(Disaster, TheMetadataDiskAndTwoNodesAreDestroyedTogether) {
  Stock({.tls = GetParam(), .encrypted = GetParam()});
  cluster_->KillNodes({1, 4});
  DevastateAndRecover({0, 2, 3, 5}, 3);
  ExpectEverythingReadsBack();

  // The volume can be made whole, and then lose as much again.
  WriteFile(*mount_ / "new", "after the first disaster");
  cluster_->AddNode();
  cluster_->AddNode();
  cluster_->Ask({"node", "remove", "node2"}, 3);
  cluster_->Ask({"node", "remove", "node5"});
  ExpectWhole();
  cluster_->KillNodes({0, 2});
  DevastateAndRecover({3, 5, 6, 7}, 3);
  ExpectEverythingReadsBack();
  EXPECT_EQ(ReadFile(*mount_ / "new"), "after the first disaster");
}

TEST_F(Recovery, ARepairCountsAsSoonAsItHasReturned) {
  Stock({.volume_flags = WithoutMaintenance()});
  cluster_->KillNodes({0});
  cluster_->AddNode();
  cluster_->Ask({"node", "remove", "node1"});
  cluster_->KillNodes({1, 2});
  DevastateAndRecover({3, 4, 5, 6}, 3);
  ExpectEverythingReadsBack();
}

TEST_F(Recovery, ASyncThatOutlivesTheServerDoesNotVouchForWhatWasLost) {
  Stock({});
  WriteFile(*mount_ / "new", "only fsynced");
  mount_->Commit();
  cluster_->server().Kill();
  Process sync(Evenfs({"sync", mount_->path()}));
  remove_all(cluster_->server().directory());
  for (const int node : all_) cluster_->node(node).Kill();
  // A node may have heard of the last commit before the server could back it up.
  const Outcome recovery = Recover(all_);
  const bool lacks_commits = absl::StrContains(recovery.output, "have seen later commits");
  ASSERT_EQ(recovery.exit_code, lacks_commits ? 3 : 0) << recovery;
  cluster_->server().Start();
  cluster_->StartNodes(all_);
  const bool vouched = sync.Wait().exit_code == 0;
  EXPECT_TRUE(!vouched || exists(cluster_->Mount() / "new"));
  mount_->Kill();
}

TEST_F(Recovery, ACommitReachesTheNodesWithoutASync) {
  Stock({});
  WriteFile(*mount_ / "new", "only fsynced");
  mount_->Commit();
  const uint64_t commit = cluster_->Status().counters().last_commit();
  Eventually([&] { return cluster_->Status().counters().backup().commit() >= commit; });
  DevastateAndRecover(all_, 0);
  EXPECT_EQ(ReadFile(*mount_ / "new"), "only fsynced");
}

TEST_F(Recovery, SyncFailsWhileTheNodesCannotTakeTheCopy) {
  Stock({}, {"-o", "timeout=1"});
  cluster_->KillNodes({0, 1, 2, 3});
  create_directory(*mount_ / "made");
  const Outcome outcome = RunCommand(Evenfs({"sync", mount_->path()}));
  EXPECT_EQ(outcome.exit_code, 1);
  EXPECT_THAT(outcome.errors, HasSubstr("no backup of its metadata"));
}

TEST_F(Recovery, TheCopyFollowsCollectionRepairAndDrain) {
  Stock({.nodes = 7, .volume_flags = WithoutMaintenance()});
  for (int i = 0; i < 40; ++i) {
    WriteFile(*mount_ / "changing", Random(2 + i).Bytes(100'000));
    mount_->Sync();
  }
  cluster_->Ask({"gc", "--now"});
  cluster_->Ask({"node", "drain", "node7"});
  cluster_->KillNodes({6});
  remove_all(cluster_->node(0).directory() / "shards");
  create_directory(cluster_->node(0).directory() / "shards");
  cluster_->Ask({"repair"});
  cluster_->KillNodes({1, 2});
  DevastateAndRecover({0, 3, 4, 5}, 3);
  ExpectEverythingReadsBack();
  EXPECT_EQ(Digest(ReadFile(*mount_ / "changing")), Digest(Random(41).Bytes(100'000)));
}

TEST_F(Recovery, ASmallChangeAddsLittleToTheCopy) {
  Stock({});
  for (int i = 0; i < 20'000; ++i) {
    Must(symlink(Digest(std::to_string(i)).c_str(), (*mount_ / std::to_string(i)).c_str()));
  }
  mount_->Remount();
  cluster_->Ask({"gc", "--now"});
  const uint64_t whole = cluster_->Status().counters().backup_shard_bytes();
  const uint64_t base = cluster_->Status().counters().backup().complete().first_part();
  WriteFile(*mount_ / "new", "small");
  mount_->Sync();
  EXPECT_EQ(cluster_->Status().counters().backup().complete().first_part(), base);
  EXPECT_LT(cluster_->Status().counters().backup_shard_bytes() - whole, whole / 100);
}

TEST_F(Recovery, TooFewDisksOrADirectoryInUseIsRefused) {
  Stock({});
  mount_->Unmount();
  cluster_->server().Stop();
  for (const int node : all_) cluster_->node(node).Stop();
  EXPECT_THAT(Recover(all_).errors, HasSubstr("holds metadata already"));
  remove_all(cluster_->server().directory());
  const Outcome outcome = Recover({0, 1});
  EXPECT_EQ(outcome.exit_code, 1);
  EXPECT_THAT(outcome.errors, testing::ContainsRegex("give (more of the volume's|every) disk"));
  EXPECT_FALSE(exists(cluster_->server().directory()));
}

TEST_F(Recovery, AServerFromAnOldCopyOfItsDirectoryChangesNothing) {
  Stock({.volume_flags = {"--gc-delay", "0"}});
  const Path meta = cluster_->server().directory();
  const Path old = cluster_->scratch() / "old";
  cluster_->server().Stop();
  MustRun({"cp", "-a", meta, old});
  cluster_->server().Start();
  const std::string later = Random(2).Bytes(kMiB);
  WriteFile(*mount_ / "later", later);
  mount_->Unmount();
  cluster_->server().Stop();

  remove_all(meta);
  rename(old, meta);
  const std::vector<Path> shards = cluster_->ShardFiles(0);
  cluster_->server().Start();
  cluster_->AwaitHealth("stale");
  EXPECT_THAT(cluster_->Admin({"gc", "--now"}).errors, HasSubstr("evenfs recover"));
  EXPECT_EQ(cluster_->ShardFiles(0), shards);

  // The nodes keep running, and are read where they are.
  cluster_->server().Stop();
  remove_all(meta);
  const Outcome outcome = Recover({}, NodeFlags() + Secrets());
  ASSERT_EQ(outcome.exit_code, 0) << outcome;
  cluster_->server().Start();
  cluster_->AwaitHealth("healthy");
  mount_->Start();
  EXPECT_EQ(Digest(ReadFile(*mount_ / "later")), Digest(later));
  ExpectWhole();
}

TEST_F(Recovery, NeedsTheLatestKeyFileAndAnAdminToken) {
  Stock({.tls = true, .encrypted = true});
  const Path old_key = cluster_->scratch() / "old";
  rename(cluster_->key_file(), old_key);
  MustRun(Evenfs({"key", "create", cluster_->key_file()}));
  cluster_->Ask({"key", "change", "--key-file", old_key, "--new-key-file", cluster_->key_file()});
  const Path second = cluster_->MakeToken({"--role", "admin"});
  const Path mounts = cluster_->MakeToken({"--role", "mount"});
  const Path revoked = cluster_->MakeToken({"--role", "admin", "--name", "gone"});
  cluster_->Ask({"token", "revoke", "gone"});
  Devastate(all_);

  const Words key = cluster_->KeyFlags();
  const std::vector<std::pair<Words, std::string>> refusals = {
      {cluster_->Showing(second), "the volume is encrypted; give its key"},
      {cluster_->Showing(second) + Words{"--key-file", old_key}, "is the wrong key"},
      {key, "the volume has tokens"},
      {key + cluster_->Showing(mounts), "admin"},
      {key + cluster_->Showing(revoked), "admin"}};
  for (const auto& [flags, reason] : refusals) {
    EXPECT_THAT(Recover(all_, flags).errors, HasSubstr(reason));
    EXPECT_FALSE(exists(cluster_->server().directory()));
  }
  ASSERT_EQ(Recover(all_, key + cluster_->Showing(second)).exit_code, 0);
  cluster_->server().Start();
  cluster_->StartNodes(all_);
  mount_->Start();
  ExpectEverythingReadsBack();
}

TEST_F(Recovery, ReadsSecureNodesThatWereStartedWithoutTheServer) {
  Stock({.tls = true, .encrypted = true});
  Devastate({0, 1, 2});
  for (const int node : {0, 1, 2}) cluster_->node(node).Start();
  const Outcome outcome = Recover({}, NodeFlags() + Secrets());
  ASSERT_EQ(outcome.exit_code, 0) << outcome;
  cluster_->server().Start();
  cluster_->AwaitHealth("healthy");
  mount_->Start();
  ExpectWhole();
}

TEST_F(Recovery, WithoutAnAdminTokenMakesANewAuthority) {
  Stock({.tls = true});
  Devastate(all_);
  ASSERT_EQ(Recover(all_, {"--new-authority"}).exit_code, 0);
  cluster_->server().Start();
  EXPECT_THAT(cluster_->Admin({"status"}).errors, HasSubstr("is for another volume"));
  // In the place of the admin's, the nodes' and the mount's.
  for (const Path& token :
       {cluster_->admin_token(), cluster_->scratch() / "1.token", cluster_->scratch() / "2.token"})
    WriteFile(token, ReadFile(cluster_->server().directory() / "admin.token"));
  cluster_->StartNodes(all_);
  mount_->Start();
  ExpectEverythingReadsBack();
}

TEST_F(Recovery, AConfinedMountsJournalIsReplayedThoughTheCopyLacksItsInodeNumbers) {
  Stock({.tls = true});
  MountDaemon& confined =
      cluster_->Mount({}, cluster_->MakeToken({"--role", "mount", "--directory", "/tree"}));
  WriteFile(*mount_ / "later", "takes the token and the session into the copy");
  mount_->Unmount();
  for (const int node : all_) cluster_->node(node).Kill();
  WriteFile(confined / "new", "in the journal");
  confined.Kill();
  cluster_->server().Kill();
  remove_all(cluster_->server().directory());
  ASSERT_EQ(Recover(all_, Secrets()).exit_code, 0);
  cluster_->server().Start();
  cluster_->StartNodes(all_);
  confined.Start();
  confined.Remount();
  EXPECT_EQ(ReadFile(confined / "new"), "in the journal");
}

TEST_F(Recovery, AJournalThatOutlivesTheMetadataIsReplayed) {
  Stock({});
  WriteFile(*mount_ / "new", "in the journal");
  mount_->Kill();
  cluster_->server().Kill();
  for (const int node : all_) cluster_->node(node).Kill();
  remove_all(cluster_->server().directory());
  ASSERT_EQ(Recover(all_).exit_code, 0);
  cluster_->server().Start();
  cluster_->StartNodes(all_);
  mount_->Start();
  ExpectWhole();
  EXPECT_EQ(ReadFile(*mount_ / "new"), "in the journal");
}

}  // namespace
}  // namespace evenfs::test
