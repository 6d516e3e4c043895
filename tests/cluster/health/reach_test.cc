// Processes that run, and that others cannot use.

#include <sys/resource.h>

#include "tests/cluster/health/fixture.h"
#include "tests/support/scoped_variable.h"

namespace evenfs::test {
namespace {

using testing::HasSubstr;
using Shortage = UnderBackups;

TEST_F(Shortage, AtANodeIsToldAndIsNotTakenForDamage) {
  Begin();
  volume_->Inject(Fault::kNoDescriptors, cluster().node(2));
  EXPECT_EQ(cluster().Ask({"scrub", "--deep"}, 3)["damaged_shards"], 0);
  AwaitAlert("Too many open files");
  EXPECT_FALSE(cluster().NodeStatus(2).report().disk_full());
  backups_->AwaitMore(3);
  volume_->Heal(cluster().node(2));
  cluster().AwaitHealth("healthy");
  EXPECT_EQ(cluster().Status().counters().damage_found(), 0);
  backups_->Stop();
  volume_->mount().Sync();
  cluster().AwaitHealth("healthy");
  cluster().KillNodes({0, 1});
  ExpectBackupsToReadBack();
}

TEST_F(Shortage, AtTheServerOrAMountPassesWithoutATrace) {
  Begin();
  for (Daemon* victim : {&cluster().server(), static_cast<Daemon*>(&volume_->mount())}) {
    volume_->Inject(Fault::kNoDescriptors, *victim);
    Eventually([&] { return absl::StrContains(victim->log(), "Too many open files"); });
    volume_->Heal(*victim);
    backups_->AwaitMore(3);
    cluster().AwaitHealth("healthy");
  }
  EXPECT_EQ(cluster().Status().counters().damage_found(), 0);
  ExpectBackupsToReadBack();
}

// The server and the nodes run short together, while a backup, a restore and a scrub are tried.
class ShortageOf : public testing::Test {
 protected:
  // The limit on threads does not bind root, so they run as another user, who may use all files.
  ShortageOf() {
    const Path wrapper = scratch_ / "evenfs";
    WriteFile(
        wrapper,
        fmt::format("#!/bin/sh\nexec setpriv --reuid {} --pdeathsig keep --inh-caps +dac_override "
                    "--ambient-caps +dac_override '{}' \"$@\"\n",
                    user_, Evenfs({})[0]));
    Must(chmod(wrapper.c_str(), 0700));
    const ScopedVariable binary("EVENFS_TEST_BINARY", wrapper.c_str());
    cluster_.emplace(ClusterOptions{.nodes = 3, .volume_flags = {"--code", "2+1"}});
  }

  void SetSoftLimits(const std::string& option, rlim_t value) {
    for (const Daemon* each :
         {&cluster_->server(), &cluster_->node(0), &cluster_->node(1), &cluster_->node(2)}) {
      MustRun({"setpriv", "--reuid", user_, "prlimit", "--pid", std::to_string(each->pid()),
               fmt::format("{}={}:", option, value)});
    }
  }

  void ExpectToPassWithoutATrace(int resource, const std::string& option, const std::string& sign) {
    rlimit usual{};
    Must(getrlimit(resource, &usual));
    const std::string content = Random().Bytes(40 * kMiB);
    WriteFile(scratch_ / "source", content);
    const MountDaemon& mount = cluster_->Mount();
    WriteFile(mount / "before", content.substr(0, 3 * kMiB));
    mount.Sync();

    SetSoftLimits(option, 1);
    Process backup({"dd", "bs=1M", "conv=fsync", "if=" + (scratch_ / "source").string(),
                    "of=" + (mount / "during").string()});
    Process scrub(Evenfs({"scrub", "--deep", "--server", cluster_->address(), "--insecure"}));
    Eventually([&] {
      std::string said = cluster_->server().log() + scrub.errors();
      for (int node = 0; node < 3; ++node) said += cluster_->node(node).log();
      return absl::StrContains(said, sign);
    });
    SetSoftLimits(option, usual.rlim_max);

    MustSucceed(backup.Wait());
    cluster_->AwaitHealth("healthy");
    cluster_->Ask({"scrub", "--deep"});
    EXPECT_EQ(cluster_->Status().counters().damage_found(), 0);
    EXPECT_EQ(Digest(ReadFile(cluster_->Mount() / "during")), Digest(content));
  }

  const std::string user_ = std::to_string(1'000'000 + getpid());
  TempDirectory scratch_;
  std::optional<Cluster> cluster_;
};

TEST_F(ShortageOf, ThreadsPassesWithoutATrace) {
  ExpectToPassWithoutATrace(RLIMIT_NPROC, "--nproc", "thread");
}

TEST_F(ShortageOf, MemoryPassesWithoutATrace) {
  ExpectToPassWithoutATrace(RLIMIT_AS, "--as", "waiting for memory");
}

TEST(Limits, AHardOneThatCannotBeEnoughIsRefused) {
  const TempDirectory scratch;
  for (const auto& [limit, remedy] : std::map<std::string, std::string>{
           {"--nofile=100", "LimitNOFILE"}, {"--as=1500000000", "LimitAS"}}) {
    const Outcome outcome = RunCommand(
        Words{"prlimit", limit} + Evenfs({"up", scratch.Make("mnt"), "--data", scratch / "data"}));
    EXPECT_EQ(outcome.exit_code, 1);
    EXPECT_THAT(outcome.errors, HasSubstr(remedy));
  }
}

TEST(Limits, ASoftOneIsRaised) {
  const TempDirectory scratch;
  Process server(Words{"prlimit", "--nofile=64:2000"} +
                 Evenfs({"serve", "meta", "--data", scratch / "meta", "--listen", "127.0.0.1:0",
                         "--insecure"}));
  server.AwaitLine("listening on ");
  EXPECT_THAT(ReadFile(fmt::format("/proc/{}/limits", server.pid())),
              testing::ContainsRegex("open files +2000 +2000"));
}

// It listens on one loopback address, and advertises another.
TEST(UnreachableNode, CountsAsDownAlthoughItSendsHeartbeats) {
  Cluster cluster({.nodes = 3, .volume_flags = {"--code", "2+1"}});
  cluster.AwaitHealth("healthy");
  cluster.node(1).Stop();
  cluster.node(1).Start({"--advertise", "127.0.0.2"});
  Eventually([&] { return cluster.NodeStatus(1).fault().kind() == pb::Fault::UNREACHABLE; });
  EXPECT_THAT(cluster.Admin({"status"}).output, HasSubstr("--advertise"));
  EXPECT_EQ(cluster.Status().health().state(), "degraded");
  cluster.node(1).Stop();
  cluster.StartNodes({1});
  cluster.AwaitHealth("healthy");
}

}  // namespace
}  // namespace evenfs::test
