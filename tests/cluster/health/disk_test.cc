// Drives that fail without going away.
#include <sys/mount.h>
#include <sys/statvfs.h>

#include "absl/cleanup/cleanup.h"
#include "tests/cluster/health/fixture.h"

namespace evenfs::test {
namespace {

using testing::HasSubstr;

class FailingDisk : public UnderBackups, public testing::WithParamInterface<Fault> {
 protected:
  // With the default timeouts, and no scrub. The time is printed, for the manual promises one.
  void ExpectAlertAbout(Daemon& victim) {
    const absl::Time start = MonotonicNow();
    volume_->Inject(GetParam(), victim);
    AwaitAlert(":" + victim.directory().string());
    std::cout << "the alert ran after " << MonotonicNow() - start << "\n";
    // The first alert may be about one shard, which is repaired before the disk fails its own test.
    Eventually([&] {
      const Outcome status = cluster().Admin({"status"});
      return status.exit_code != 0 && status.output.find(victim.directory()) != std::string::npos;
    });
    EXPECT_THAT(volume_->alerts(), HasSubstr("What to do"));
  }
};

INSTANTIATE_TEST_SUITE_P(Health, FailingDisk,
                         testing::Values(Fault::kFailedReads, Fault::kFailedWrites,
                                         Fault::kReadOnly, Fault::kHung, Fault::kFull,
                                         Fault::kFlippedReads),
                         NameOfParam);

TEST_P(FailingDisk, OfANodeIsNamedInAnAlertAndForgivenOnceItWorks) {
  Begin({.volume_flags = {"--scrub-interval", "never"}, .disk_flags = {}});
  ExpectAlertAbout(cluster().node(1));
  cluster().AwaitHealth("degraded");
  EXPECT_THAT(cluster().Admin({"node", "list"}).output,
              HasSubstr(":" + cluster().node(1).directory().string()));
  backups_->AwaitMore(3);
  volume_->Heal(cluster().node(1));
  AwaitAlert("is healthy");
  ExpectBackupsToReadBack();
}

TEST_P(FailingDisk, OfTheServerIsNamedInAnAlertAndForgivenOnceItWorks) {
  Begin({.volume_flags = {"--scrub-interval", "never"}, .disk_flags = {}});
  ExpectAlertAbout(cluster().server());
  volume_->Heal(cluster().server());
  backups_->AwaitMore(3);
  cluster().AwaitHealth("healthy");
  ExpectBackupsToReadBack();
}

using NodeDisks = UnderBackups;

TEST_F(NodeDisks, TheShardsOfAFailingOneAreRebuiltWithoutTheRepairDelay) {
  Begin({.nodes = 5});
  volume_->Inject(Fault::kFailedReads, cluster().node(0));
  Eventually([&] {
    const pb::GetStatusResponse status = cluster().Status();
    return !status.nodes(0).up() && status.redundancy().spare_nodes() == 2;
  });
  backups_->Stop();
  cluster().KillNodes({1, 2});
  ExpectBackupsToReadBack();
}

TEST_F(NodeDisks, AHungOneDoesNotHoldARestoreUp) {
  Begin({.disk_flags = {"--disk-timeout", "1h"}});
  backups_->Stop();
  volume_->mount().Unmount();
  volume_->Inject(Fault::kHung, cluster().node(0));
  ExpectBackupsToReadBack();
}

// The nodes that rebuild have been told that the hung one is up.
TEST_F(NodeDisks, AHungOneDoesNotHoldARepairUp) {
  Begin({.nodes = 6, .volume_flags = WithoutMaintenance()});
  backups_->AwaitMore(20);
  backups_->Stop();
  volume_->mount().Unmount();
  cluster().KillNodes({0});
  volume_->Inject(Fault::kHung, cluster().node(1));
  Process removal(
      Evenfs({"node", "remove", "node1", "--server", cluster().address(), "--insecure"}));
  Eventually([&] { return !removal.IsRunning(); });
  EXPECT_EQ(cluster().Status().redundancy().damaged_shards(), 0) << removal.Wait();
}

// The checker's turns are far more frequent than the failure that is waited for here.
TEST_F(NodeDisks, IdleOnesAreLeftAlone) {
  Begin({.nodes = 5});
  backups_->Stop();
  volume_->mount().Sync();
  const FaultyDisk& disk = volume_->DiskOf(cluster().node(0));
  Eventually([&] {
    const uint64_t before = disk.touches();
    for (const Deadline quiet(absl::Seconds(12)); quiet.Pause(absl::Seconds(1)).ok();)
      cluster().Ask({"status"});
    return disk.touches() == before;
  });
}

TEST_F(NodeDisks, OneThatIsOutOfInodesCountsAsFullUntilItHasSome) {
  Begin({.nodes = 5});
  const Path& backing = volume_->DiskOf(cluster().node(0)).backing();
  const auto set_inodes = [&](const std::string& count) {
    Must(mount(nullptr, backing.c_str(), nullptr, MS_REMOUNT, ("nr_inodes=" + count).c_str()));
  };
  struct statvfs space{};
  Must(statvfs(backing.c_str(), &space));
  set_inodes(std::to_string(space.f_files - space.f_ffree + 10));
  Eventually([&] {
    const pb::NodeStatus node = cluster().NodeStatus(0);
    return node.up() && node.report().disk_full();
  });
  EXPECT_EQ(cluster().Status().health().state(), "degraded");
  backups_->AwaitMore(3);
  set_inodes("10k");
  cluster().AwaitHealth("healthy");
}

// A 2+1 volume under `up` that holds one file, and is down.
class OneMachine : public testing::Test {
 protected:
  void Make(const Path& first_disk, const Path& others) {
    up_ = Evenfs({"up", point_, "--data", others / "data", "--code", "2+1", "--disk", first_disk,
                  "--disk", others / "b", "--disk", others / "c"});
    MustRun(up_);
    WriteFile(point_ / "file", content_);
    Down();
  }

  void Down() { MustRun(Evenfs({"down", point_})); }
  Outcome Status() { return RunCommand(Evenfs({"status", point_})); }
  void ExpectToRead() { EXPECT_EQ(Digest(ReadFile(point_ / "file")), Digest(content_)); }

  TempDirectory scratch_;
  const Path point_ = scratch_.Make("mnt");
  const std::string content_ = Random().Bytes(3 * kMiB);
  Words up_;
};

TEST_F(OneMachine, AHungDriveBlocksNeitherUpNorDownAndJoinsWhenItAnswers) {
  FaultyDisk drive(scratch_.Make("drive"));
  Make(scratch_ / "drive/node", scratch_.path());
  drive.SetMode(FaultyDisk::Mode::kHung);
  const Outcome opened = RunCommand(up_);
  EXPECT_THAT(opened.output + opened.errors, HasSubstr("drive/node"));
  ExpectToRead();
  Down();

  // What is left of that process does not keep the next one out.
  RunCommand(up_);
  ExpectToRead();
  drive.SetMode(FaultyDisk::Mode::kSound);
  Eventually([&] { return Status().exit_code == 0; });
  Down();
}

TEST_F(OneMachine, ADriveThatFailsAtTheStartIsNamedAndJoinsWhenItWorks) {
  FaultyDisk drive(scratch_.Make("drive"));
  Make(scratch_ / "drive/node", scratch_.path());
  drive.SetMode(FaultyDisk::Mode::kFailsReads);
  RunCommand(up_);
  EXPECT_THAT(Status().output, testing::ContainsRegex("drive/node.*Input/output error"));
  ExpectToRead();
  drive.SetMode(FaultyDisk::Mode::kSound);
  Eventually([&] { return Status().exit_code == 0; });
  Down();
}

// Nothing then says which node a disk was, unless it has a shard of a stripe that is still known.
TEST_F(OneMachine, ASalvageWithoutTheRecordsOfTheNodesKeepsEveryDisk) {
  Make(scratch_ / "a", scratch_.path());
  const std::set<Path> lost = PartsOfBackup(scratch_.path());
  MustRun(up_);
  create_directory(point_ / "later");
  Down();
  for (const Path& part : lost) std::filesystem::remove(part);
  remove_all(scratch_ / "data");
  const Outcome outcome =
      RunCommand(Evenfs({"recover", "--force", "--data", scratch_ / "data", "--disk",
                         scratch_ / "a", "--disk", scratch_ / "b", "--disk", scratch_ / "c"}));
  ASSERT_EQ(outcome.exit_code, 3) << outcome;
  MustRun(up_);
  EXPECT_TRUE(exists(point_ / "later"));
  EXPECT_EQ(JsonOf({"node", "list", point_})["nodes"].size(), 3);
  Down();
}

// ext4 then shows no free room, however much of the reserve is given up.
TEST_F(OneMachine, DeletingWorksOnAnExt4ThatRootHasFilled) {
  const Path drive = scratch_.Make("drive");
  MustRun({"mkfs.ext4", "-q", scratch_ / "image", "200M"});
  MustRun({"mount", "-o", "loop", scratch_ / "image", drive});
  const absl::Cleanup unmount = [&] { EXPECT_EQ(ErrnoOf(umount2(drive.c_str(), MNT_DETACH)), 0); };
  Make(drive / "a", drive);
  MustRun(Evenfs({"up", point_, "--data", drive / "data"}));
  for (int number = 0; number < 30; ++number) WriteFile(point_ / std::to_string(number), "small");
  MustRun(Evenfs({"sync", point_}));
  EXPECT_THAT(RunCommand({"cp", "/dev/zero", drive / "stranger"}).errors, HasSubstr("No space"));
  for (int number = 0; number < 30; ++number) {
    std::filesystem::remove(point_ / std::to_string(number));
    MustRun(Evenfs({"sync", point_}));
  }
  std::filesystem::remove(point_ / "file");
  MustRun(Evenfs({"sync", point_}));
  MustRun(Evenfs({"gc", "--now", point_}));
  EXPECT_LT(std::stoul(MustRun({"du", "-sb", drive / "a/shards"})), 512 * kKiB);
  Down();
}

TEST_F(NodeDisks, DeletingFreesSpaceOnDisksThatOthersHaveFilled) {
  Begin();
  backups_->Stop();
  WriteFile(volume_->mount() / "doomed", Random().Bytes(16 * kMiB));
  volume_->mount().Sync();
  for (int node = 0; node < 4; ++node) volume_->Inject(Fault::kFull, cluster().node(node));
  std::filesystem::remove(volume_->mount() / "doomed");
  volume_->mount().Sync();
  cluster().Ask({"gc", "--now"});
  Eventually([&] { return cluster().BytesOnNodes() < 8 * kMiB; });
  ExpectBackupsToReadBack();
}

}  // namespace
}  // namespace evenfs::test
