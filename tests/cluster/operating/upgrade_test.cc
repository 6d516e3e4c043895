// Features, and `evenfs upgrade`. A call that states no version stands in for the first release
// here. tests/releases/mix runs the real one.

#include <grpcpp/client_context.h>

#include "common/rpc/call/blocking_stream.h"
#include "common/rpc/method.h"
#include "common/version/program.h"
#include "proto/node.pb.h"
#include "tests/cluster/failover/replicated.h"

namespace evenfs::test {
namespace {

// Makes the call as the first release would, or with `features` as some other release would.
template <typename Request>
grpc::Status CallAsOlder(const std::string& address, const Request& request,
                         const char* features = nullptr) {
  rpc::Channel channel({Must(rpc::Address::Parse(address))}, nullptr);
  grpc::ClientContext context;
  if (features != nullptr) {
    context.AddMetadata("evenfs-version", "0.1.5");
    context.AddMetadata("evenfs-features", features);
  }
  rpc::BlockingStream stream(channel.Connection(),
                             rpc::PathOf(rpc::MethodOf(*Request::descriptor())), context);
  rpc::ResponseTo<Request> response;
  stream.WriteLast(request);
  stream.Read(response);
  return stream.Finish();
}

std::string FormatOf(const Daemon& daemon) { return ReadFile(daemon.directory() / "FORMAT"); }

std::string UpgradedFormat(const char* role) {
  return fmt::format("evenfs {} 2\n{}\n", role, Features::Known().ToString());
}

class Upgrading : public testing::Test {
 protected:
  void Begin(const Words& flags = {"--features", "none"}) {
    cluster_.emplace(ClusterOptions{
        .nodes = 4, .volume_flags = WithoutMaintenance() + Words{"--code", "2+1"} + flags});
  }

  grpc::Status CallServerAsOlder(const char* features = nullptr) const {
    return CallAsOlder(cluster_->address(), pb::DescribeVolumeRequest(), features);
  }

  grpc::Status CallNodeAsOlder(int node) const {
    return CallAsOlder(cluster_->NodeStatus(node).record().description().address(),
                       pb::DescribeDiskRequest());
  }

  std::optional<Cluster> cluster_;
};

TEST_F(Upgrading, ANewVolumeRefusesCallersThatLackAFeatureAndTakesThoseThatHaveMore) {
  Begin({});
  EXPECT_EQ(FormatOf(cluster_->server()), UpgradedFormat("meta"));
  EXPECT_EQ(FormatOf(cluster_->node(0)), UpgradedFormat("node"));
  EXPECT_EQ(FormatOf(cluster_->Mount()), UpgradedFormat("mount"));
  EXPECT_THAT(CallServerAsOlder().error_message(), testing::HasSubstr("evenfs 0.1.0 lacks"));
  EXPECT_EQ(CallNodeAsOlder(0).error_code(), grpc::FAILED_PRECONDITION);
  EXPECT_THAT(CallServerAsOlder("versions").error_message(),
              testing::HasSubstr("evenfs 0.1.5 lacks (corrupt-marks"));
  EXPECT_TRUE(CallServerAsOlder((Features::Known().ToString() + ",later").c_str()).ok());
}

TEST_F(Upgrading, OlderProgramsAreServedUntilTheUpgradeAndRefusedAfterIt) {
  Begin();
  MountDaemon& mount = cluster_->Mount();
  WriteFile(mount / "file", "content");
  cluster_->RestartServices(SIGTERM);
  cluster_->Ask({"upgrade", "--dry-run"});
  EXPECT_EQ(FormatOf(cluster_->server()), "evenfs meta 1\n");
  EXPECT_EQ(FormatOf(cluster_->node(0)), "evenfs node 1\n");
  EXPECT_TRUE(CallServerAsOlder().ok());
  EXPECT_TRUE(CallNodeAsOlder(0).ok());

  const nlohmann::json upgrade = cluster_->Ask({"upgrade"});
  EXPECT_EQ(upgrade["added"], upgrade["features"]);
  EXPECT_EQ(FormatOf(cluster_->server()), UpgradedFormat("meta"));
  EXPECT_EQ(FormatOf(cluster_->node(3)), UpgradedFormat("node"));
  EXPECT_EQ(ReadFile(cluster_->node(3).directory() / "identity").at(8), 2);
  EXPECT_FALSE(CallServerAsOlder().ok());
  EXPECT_FALSE(CallNodeAsOlder(0).ok());
  EXPECT_THAT(cluster_->Ask({"upgrade"})["added"], testing::IsEmpty());

  const nlohmann::json status = cluster_->Ask({"status"});
  EXPECT_EQ(status["features"], upgrade["features"]);
  EXPECT_EQ(status["server_version"], ThisProgram().version());
  EXPECT_EQ(status["nodes"][0]["version"], ThisProgram().version());
  EXPECT_EQ(status["mounts"][0]["version"], ThisProgram().version());

  mount.Unmount();
  cluster_->LoseServerAndRecover();
  EXPECT_EQ(FormatOf(cluster_->server()), UpgradedFormat("meta"));
  EXPECT_FALSE(CallServerAsOlder().ok());
  EXPECT_EQ(ReadFile(cluster_->Mount() / "file"), "content");
}

TEST_F(Upgrading, AnOlderMountThatIsSilentBlocksItUnlessItIsForced) {
  Begin();
  pb::OpenSessionRequest open;
  open.set_volume(cluster_->Status().volume().id());
  open.mutable_session()->set_mount("older");
  open.mutable_session()->set_id(1);
  open.mutable_place()->set_host("laptop");
  open.mutable_place()->set_mount_point("/backup");
  open.mutable_place()->set_state_directory("/state");
  ASSERT_TRUE(CallAsOlder(cluster_->address(), open).ok());
  cluster_->ExpectRefusals({{{"upgrade"}, "mount laptop:/backup (evenfs 0.1.0)"}});
  EXPECT_EQ(FormatOf(cluster_->server()), "evenfs meta 1\n");
  EXPECT_EQ(cluster_->Ask({"upgrade", "--force"})["outdated"].size(), 1);
  EXPECT_FALSE(CallAsOlder(cluster_->address(), open).ok());
}

TEST_F(Upgrading, ANodeThatIsDownIsReportedAndCatchesUpWhenItReturns) {
  Begin();
  cluster_->KillNodes({1});
  EXPECT_EQ(cluster_->Ask({"upgrade"}, 3)["pending"][0],
            "node node2 is down, so it could not be checked");
  EXPECT_EQ(FormatOf(cluster_->node(1)), "evenfs node 1\n");
  cluster_->StartNodes({1});
  cluster_->Ask({"upgrade"});
  EXPECT_EQ(FormatOf(cluster_->node(1)), UpgradedFormat("node"));
}

TEST_F(Upgrading, AServerThatCannotWriteItsFormatFileChangesNothing) {
  Begin();
  const Path format = cluster_->server().directory() / "FORMAT";
  MustRun({"mount", "--bind", format, format});
  EXPECT_EQ(cluster_->Admin({"upgrade"}).exit_code, 1);
  MustRun({"umount", format});
  EXPECT_TRUE(CallServerAsOlder().ok());
  cluster_->RestartServices(SIGTERM);
  EXPECT_THAT(cluster_->Ask({"upgrade"})["added"], testing::Not(testing::IsEmpty()));
}

TEST_F(Replicated, AnUpgradeReachesEveryServerEvenOneThatWasDown) {
  Begin({.server_flags = {"--features", "none"}});
  const int leader = AwaitLeader();
  const int absent = (leader + 1) % 3;
  AwaitCaughtUp(absent);
  cluster_->server(absent).Stop();
  cluster_->Ask({"upgrade"});
  EXPECT_EQ(FormatOf(cluster_->server(absent)), "evenfs meta 1\n");
  cluster_->server(absent).Start();
  HandLeadTo(absent);
  for (const int server : {0, 1, 2})
    Eventually([&] { return FormatOf(cluster_->server(server)) == UpgradedFormat("meta"); });
  EXPECT_EQ(StatusOf(leader)["version"], ThisProgram().version());
  EXPECT_EQ(CallAsOlder(cluster_->address(absent), pb::DescribeVolumeRequest()).error_code(),
            grpc::FAILED_PRECONDITION);
}

}  // namespace
}  // namespace evenfs::test
