// The log in etcd: its bounds, and how stores come to it and leave it.

#include <sys/xattr.h>

#include "common/base/units.h"
#include "tests/cluster/failover/replicated.h"

namespace evenfs::test {
namespace {

using testing::HasSubstr;

class Log : public Replicated {
 protected:
  // One commit, with 60 kB that do not compress for each file.
  static void CommitAttributes(const MountDaemon& mount, const std::string& name, int files,
                               uint64_t stream) {
    Random random(stream);
    create_directory(mount / name);
    for (int i = 0; i < files; ++i) {
      const Path file = mount / name / std::to_string(i);
      WriteFile(file, "");
      Must(setxattr(file.c_str(), "user.noise", random.Bytes(60'000).data(), 60'000, 0));
    }
    mount.Commit();
  }

  Outcome Leave(int server, const Words& flags) {
    return RunCommand(
        Evenfs(Words{"etcd", "leave", "--data", cluster_->server(server).directory()} + flags));
  }

  Words Serve(int server) {
    return Evenfs({"serve", "meta", "--insecure", "--data", cluster_->server(server).directory(),
                   "--listen", cluster_->address(server)});
  }

  void ExpectToFind(const TreeDescription& tree) {
    MountDaemon& fresh = cluster_->Mount();
    EXPECT_EQ(Difference(tree, DescribeTree(fresh.path())), "");
    fresh.Unmount();
    cluster_->Ask({"fsck", "--deep"});
  }

  TreeDescription BackUp() {
    MountDaemon& mount = cluster_->Mount();
    MakeSampleTree(mount / ("tree" + std::to_string(++backups_)));
    TreeDescription tree = DescribeTree(mount.path());
    mount.Unmount();
    return tree;
  }

  int backups_ = 0;
};

TEST_F(Log, TenTimesTheQuotaPassesThroughInRecordsTooLargeForOneRequest) {
  Begin({.etcd_flags = {"--quota-backend-bytes", std::to_string(16 * kMiB)},
         .server_flags = {"--etcd-log-size", "4M"}});
  MountDaemon& mount = cluster_->Mount();
  const int leader = AwaitLeader();
  for (int round = 0; round < 95; ++round) CommitAttributes(mount, "files", 30, round);
  EXPECT_EQ(MustSucceed(etcd_->Control({"alarm", "list"})), "");
  const TreeDescription tree = DescribeTree(mount.path());
  mount.Unmount();
  HandLeadTo((leader + 1) % 3);
  ExpectToFind(tree);
}

TEST_F(Log, AServerThatHasFallenBehindCopiesTheStoreWhileItChanges) {
  Begin({.secure = true, .server_flags = {"--etcd-log-size", "16M"}});
  MountDaemon& mount = cluster_->Mount();
  const int lagging = (AwaitLeader() + 1) % 3;
  AwaitCaughtUp(lagging);
  cluster_->server(lagging).Kill();
  for (int round = 0; round < 10; ++round)
    CommitAttributes(mount, std::to_string(round), 50, round);
  Eventually([&] { return StatusOf(lagging)["role"] == "down"; });
  EXPECT_GE(StatusOf(lagging)["lag_commits"], 10);
  EXPECT_THAT(cluster_->Admin({"status"}).output,
              testing::ContainsRegex(cluster_->address(lagging) + " +down +[0-9]+ commits"));

  cluster_->server(lagging).Start();
  int round = 0;
  Eventually([&] {
    ++round;
    CommitAttributes(mount, std::to_string(round % 10), 1, 100 + round);
    const nlohmann::json lag = StatusOf(lagging)["lag_commits"];
    return lag.is_number() && lag < 5;
  });
  EXPECT_THAT(cluster_->server(lagging).log(), HasSubstr("copying the leader's store"));
  WriteFile(mount / "a-telling-name", "");
  const TreeDescription tree = DescribeTree(mount.path());
  mount.Unmount();
  const std::string stored = MustSucceed(etcd_->Control({"get", "--prefix", "/evenfs/"}));
  EXPECT_GT(stored.size(), 60'000);
  EXPECT_EQ(stored.find("a-telling-name"), std::string::npos);
  HandLeadTo(lagging);
  ExpectToFind(tree);
}

TEST_F(Log, AVolumeMovesOffEtcdAndBack) {
  Begin({});
  BackUp();
  const int leader = AwaitLeader();
  const int chosen = (leader + 1) % 3;
  cluster_->server(chosen).Stop();
  TreeDescription tree = BackUp();
  EXPECT_THAT(Leave(chosen, etcd_->Flags()).errors, HasSubstr("another server leads"));
  EXPECT_THAT(RunCommand(Serve(chosen)).errors, HasSubstr("give --etcd"));
  for (const int server : {(leader + 2) % 3, leader}) cluster_->server(server).Stop();
  ASSERT_EQ(Leave(chosen, etcd_->Flags()).exit_code, 0);
  EXPECT_EQ(MustSucceed(etcd_->Control({"get", "--prefix", "/evenfs/", "--keys-only"})), "");

  Process alone(Serve(chosen));
  alone.AwaitLine("listening on ");
  ExpectToFind(tree);
  tree = BackUp();
  MustSucceed(alone.Stop(SIGTERM));
  for (const int step : {0, 1, 2}) cluster_->server((chosen + step) % 3).Start();
  HandLeadTo(leader);
  ExpectToFind(tree);
}

TEST_F(Log, LosingEtcdIsMendedFromAnyServersStore) {
  Begin({});
  const TreeDescription tree = BackUp();
  const int chosen = (AwaitLeader() + 1) % 3;
  AwaitCaughtUp(chosen);
  etcd_->Wipe();
  Eventually([&] {
    return cluster_->server(chosen).log().find("etcd leave --force") != std::string::npos;
  });
  cluster_->server(chosen).Stop();
  EXPECT_THAT(RunCommand(Serve(chosen) + etcd_->Flags()).errors, HasSubstr("etcd has no log"));
  ASSERT_EQ(Leave(chosen, {"--force"}).exit_code, 0);
  cluster_->server(chosen).Start();
  ExpectToFind(tree);
  for (const int server : {0, 1, 2}) AwaitCaughtUp(server);
}

TEST_F(Log, AStoreWithCommitsThatANewLogLacksIsNotReplaced) {
  Begin({});
  const int leader = AwaitLeader();
  const int lagging = (leader + 1) % 3;
  for (const int server : {lagging, (leader + 2) % 3}) cluster_->server(server).Stop();
  BackUp();
  cluster_->server(leader).Stop();
  etcd_->Wipe();
  ASSERT_EQ(Leave(lagging, {"--force"}).exit_code, 0);
  cluster_->server(lagging).Start();
  Eventually([&] {
    return cluster_->Admin({"status"}).output.find("older than the nodes") != std::string::npos;
  });
  EXPECT_THAT(RunCommand(Serve(leader) + etcd_->Flags()).errors,
              HasSubstr("has commits that the log in etcd lacks"));
}

TEST_F(Log, LosingEtcdAndEveryServerIsMendedFromTheNodes) {
  Begin({});
  const TreeDescription tree = BackUp();
  Words recover = {"recover", "--data", cluster_->server().directory()};
  for (const int index : {0, 1, 2}) {
    cluster_->server(index).Kill();
    remove_all(cluster_->server(index).directory());
    cluster_->node(index).Kill();
    recover = recover + Words{"--disk", cluster_->node(index).directory()};
  }
  MustRun(Evenfs(recover));
  EXPECT_THAT(RunCommand(Serve(0) + etcd_->Flags()).errors,
              HasSubstr("choose another --etcd-prefix"));
  etcd_->Wipe();
  for (const int index : {0, 1, 2}) cluster_->server(index).Start();
  for (const int index : {0, 1, 2}) cluster_->node(index).Start();
  HandLeadTo(2);
  ExpectToFind(tree);
}

TEST_F(Log, AWrongStartGetsOneMessageAndChangesNothing) {
  Begin({.secure = true});
  const Path directory = cluster_->scratch() / "new";
  const ReservedPort port;
  const Words serve = Evenfs({"serve", "meta", "--data", directory, "--listen", port.address()});
  Words wrong_password = etcd_->Flags();
  wrong_password.back() = cluster_->key_file();
  const std::vector<std::pair<Words, std::string>> refusals = {
      {etcd_->Flags(), "give an admin token"},
      {etcd_->Flags() + cluster_->Showing(cluster_->MakeToken({"--role", "node"})),
       "this token's role is node"},
      {wrong_password, "authentication failed"},
      {etcd_->Flags() + Words{"--etcd-prefix", "/other"}, "permission denied"},
      {{"--etcd", "etcd1:2379"}, "takes URLs like"},
      {{"--etcd", "http://a:1,https://b:1"}, "all https"},
      {{"--etcd-lease", "5s"}, "need --etcd"},
      {etcd_->Flags() + Words{"--etcd-lease", "1s"}, "from 2s to 60s"}};
  for (const auto& [flags, reason] : refusals) {
    const Outcome outcome = RunCommand(serve + flags);
    EXPECT_NE(outcome.exit_code, 0);
    EXPECT_THAT(outcome.errors, HasSubstr(reason));
    EXPECT_FALSE(exists(directory)) << outcome;
  }
}

}  // namespace
}  // namespace evenfs::test
