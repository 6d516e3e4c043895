// What `status` says of an etcd that is in trouble.
#include <gmock/gmock.h>
#include <sys/xattr.h>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/match.h"
#include "common/base/units.h"
#include "tests/cluster/failover/replicated.h"
#include "tests/support/faults/faulty_disk.h"
#include "tests/support/faults/garbling_link.h"
#include "tests/support/random.h"

namespace evenfs::test {
namespace {

class EtcdHealth : public Replicated {
 protected:
  bool StatusSays(const std::string& text) {
    return absl::StrContains(cluster_->Admin({"status"}).output, text);
  }

  void AwaitStatusSaying(const std::string& text) {
    Eventually([&] { return StatusSays(text); });
  }

  void CompactByHand() {
    const nlohmann::json answer =
        nlohmann::json::parse(MustSucceed(etcd_->Control({"get", "/none", "-w", "json"})));
    MustSucceed(etcd_->Control({"compact", "--physical", answer["header"]["revision"].dump()}));
  }
};

TEST_F(EtcdHealth, ASpaceAlarmIsShownWithItsRemedy) {
  Begin({.etcd_flags = {"--quota-backend-bytes", std::to_string(2 * kMiB)}});
  AwaitStatusSaying("healthy");
  const std::string value(100'000, 'x');
  Eventually([&] { return etcd_->Control({"put", "/stranger", value}).exit_code != 0; });
  AwaitStatusSaying("etcdctl alarm disarm");
  EXPECT_NE(cluster_->Admin({"status"}).exit_code, 0);

  CompactByHand();
  MustSucceed(etcd_->Control({"defrag", "--cluster"}));
  MustSucceed(etcd_->Control({"alarm", "disarm"}));
  AwaitStatusSaying("healthy");
  const MountDaemon& mount = cluster_->Mount();
  WriteFile(mount / "file", "after the alarm");
  mount.Sync();
}

TEST_F(EtcdHealth, AServerWhoseDiskHangsIsNamedAndLeavesTheLeadToAnother) {
  const TempDirectory disks;
  std::array<FaultyDisk, 2> drives = {FaultyDisk(disks.Make("meta")),
                                      FaultyDisk(disks.Make("meta2"))};
  const absl::Cleanup stop = [&] {
    for (FaultyDisk& drive : drives) drive.SetMode(FaultyDisk::Mode::kSound);
    cluster_.reset();
  };
  etcd_.emplace();
  cluster_.emplace(ClusterOptions{.nodes = 3,
                                  .volume_flags = {"--code", "2+1", "--disk-timeout", "3s"},
                                  .disks = disks.path(),
                                  .servers = {etcd_->Flags(0), etcd_->Flags(1)}});
  const MountDaemon& mount = cluster_->Mount();
  AwaitCaughtUp(1);
  drives[1].SetMode(FaultyDisk::Mode::kHung);
  WriteFile(mount / "first", "while the other hangs");
  mount.Sync();
  AwaitStatusSaying(cluster_->address(1) + " could not take over");
  drives[1].SetMode(FaultyDisk::Mode::kSound);
  AwaitStatusSaying("healthy");

  drives[0].SetMode(FaultyDisk::Mode::kHung);
  WriteFile(mount / "second", "while the leader hangs");
  mount.Sync();
  EXPECT_EQ(StatusOf(1)["role"], "leader");
}

// Only later versions of etcd refuse a user who is not root. This one is made to refuse by a link
// that garbles the name of the call.
TEST_F(EtcdHealth, ARefusedCompactionIsShownUntilSomethingElseCompacts) {
  etcd_.emplace();
  const GarblingLink link(etcd_->address(0), "KV/Compact", "KV/Refused");
  cluster_.emplace(
      ClusterOptions{.nodes = 3,
                     .volume_flags = {"--code", "2+1", "--etcd", "http://" + link.address(),
                                      "--etcd-log-size", "1M"}});
  MountDaemon& mount = cluster_->Mount();
  Random random;
  for (int number = 0; number < 40; ++number) {
    const std::string value = random.Bytes(60'000);
    Must(setxattr(mount.path().c_str(), "user.large", value.data(), value.size(), 0));
    mount.Commit();
  }
  mount.Unmount();
  AwaitStatusSaying("--auto-compaction-retention");
  CompactByHand();
  Eventually([&] { return !StatusSays("--auto-compaction-retention") && StatusSays("healthy"); });
  cluster_.reset();
}

}  // namespace
}  // namespace evenfs::test
