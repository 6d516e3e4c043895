// A metadata store that rots, tears, fills or cannot be written.
#include <fcntl.h>
#include <sys/xattr.h>

#include "tests/cluster/health/fixture.h"

namespace evenfs::test {
namespace {

using testing::HasSubstr;

class MetadataStore : public UnderBackups {
 protected:
  // The file of the store, with that extension, that holds `mark`.
  std::pair<Path, size_t> Find(const std::string& extension, const std::string& mark) {
    for (const auto& file : std::filesystem::directory_iterator(
             volume_->DiskOf(cluster().server()).backing() / "store")) {
      const size_t offset =
          file.path().extension() == extension ? ReadFile(file).find(mark) : std::string::npos;
      if (offset != std::string::npos) return {file, offset};
    }
    throw std::runtime_error("the store has no such file");
  }

  // Commits a value that does not compress, and returns a piece of it.
  std::string CommitMark(const std::string& name, uint64_t stream) {
    const std::string value = Random(stream).Bytes(20'000);
    WriteFile(volume_->mount() / name, "");
    Must(setxattr((volume_->mount() / name).c_str(), "user.mark", value.data(), value.size(), 0));
    volume_->mount().Commit();
    return value.substr(10'000, 12);
  }

  void RestartServer() {
    cluster().server().Stop();
    cluster().server().Start();
  }
};

TEST_F(MetadataStore, RotIsFoundByScrubAndLaterCommitsStillReachTheNodes) {
  Begin();
  const std::string mark = CommitMark("cold", 1);
  // That turns the log into a table.
  RestartServer();
  cluster().AwaitHealth("healthy");
  const auto [table, offset] = Find(".sst", mark);
  WriteAt(table, offset, "rotten");
  EXPECT_NE(cluster().Ask({"scrub"}, 3)["metadata_damage"], "");
  AwaitAlert("evenfs recover");
  EXPECT_NE(cluster().Status().health().state(), "healthy");

  // Enough for a checkpoint to be due, which cannot be made.
  for (int sync = 0; sync < 100; ++sync) {
    WriteFile(volume_->mount() / "warm", std::to_string(sync));
    volume_->mount().Sync();
  }
  backups_->AwaitMore(3);
  backups_->Stop();
  volume_->mount().Unmount();
  cluster().server().Kill();
  volume_->DiskOf(cluster().server()).Wipe();
  Words recover = {"recover", "--data", cluster().server().directory()};
  for (int node = 0; node < 4; ++node) {
    cluster().node(node).Stop();
    recover = recover + Words{"--disk", cluster().node(node).directory()};
  }
  MustRun(Evenfs(recover));
  cluster().server().Start();
  cluster().StartNodes({0, 1, 2, 3});
  cluster().Ask({"scrub"});
  ExpectBackupsToReadBack();
}

TEST_F(MetadataStore, ATornLastRecordDoesNotStopAStartButDamageBeforeItDoes) {
  Begin();
  const std::string mark = CommitMark("marked", 1);
  backups_->AwaitMore(2);
  backups_->Stop();
  volume_->mount().Unmount();
  cluster().server().Kill();
  const auto [log, offset] = Find(".log", mark);

  WriteAt(log, offset, "rotten");
  const Outcome refused =
      RunCommand(Evenfs({"serve", "meta", "--data", cluster().server().directory(), "--listen",
                         "127.0.0.1:0", "--insecure"}));
  EXPECT_EQ(refused.exit_code, 1);
  EXPECT_THAT(refused.errors, HasSubstr("evenfs recover"));

  // The log grew by a record whose first bytes alone reached the disk.
  WriteAt(log, offset, mark);
  WriteAt(log, file_size(log), std::string("sum!\x00\x08\x01torn", 11) + std::string(3000, '\0'));
  cluster().server().Start();
  cluster().AwaitHealth("healthy");
  ExpectBackupsToReadBack();
}

// What the server holds in memory would otherwise disagree with its store.
TEST_F(MetadataStore, ACommitThatFailedInItsSyncNeverTurnsUp) {
  Begin({.tls = true});
  backups_->Stop();
  volume_->mount().Unmount();
  cluster().MakeToken({"--role", "admin", "--name", "leaked"});
  Eventually([&] { return cluster().Status().backup_current(); });
  volume_->Inject(Fault::kFailedSyncs, cluster().server());
  cluster().ExpectRefusals({{{"token", "revoke", "leaked"}, "cannot be written"}});
  volume_->Heal(cluster().server());
  cluster().AwaitHealth("healthy");
  cluster().Ask({"token", "revoke", "leaked"});
  ExpectBackupsToReadBack();
}

TEST_F(MetadataStore, AJobIsNotWaitedForWhileItsDiskHangs) {
  Begin();
  volume_->Inject(Fault::kHung, cluster().server());
  cluster().ExpectRefusals({{{"scrub"}, "has not answered"}, {{"fsck"}, "has not answered"}});
}

TEST_F(MetadataStore, AVolumeOpensForReadingOnADiskThatTakesNoWrites) {
  Begin();
  backups_->Stop();
  volume_->mount().Unmount();
  for (const auto mode : {FaultyDisk::Mode::kFull, FaultyDisk::Mode::kReadOnly}) {
    cluster().server().Stop();
    volume_->DiskOf(cluster().server()).SetMode(mode);
    cluster().server().Start();
    ExpectBackupsToReadBack();
    EXPECT_THAT(cluster().Admin({"status"}).output, HasSubstr("metadata"));
    volume_->Heal(cluster().server());
    cluster().AwaitHealth("healthy");
  }
}

TEST(DamagedIdentity, IsRefusedWithTheRemedy) {
  Cluster cluster({.nodes = 3, .volume_flags = {"--code", "2+1"}});
  cluster.server().Stop();
  WriteAt(cluster.server().directory() / "identity", 25, "rot");
  const Outcome outcome =
      RunCommand(Evenfs({"serve", "meta", "--data", cluster.server().directory(), "--listen",
                         "127.0.0.1:0", "--insecure"}));
  EXPECT_EQ(outcome.exit_code, 1);
  EXPECT_THAT(outcome.errors, HasSubstr("evenfs recover"));
}

// Together the records are larger than one stripe of this code can be.
TEST(LargeCommits, AQuotaOverHugeRecordsIsCopiedToTheNodes) {
  Cluster cluster({.nodes = 2, .volume_flags = {"--code", "1+1"}});
  const MountDaemon& mount = cluster.Mount();
  create_directory(mount / "directory");
  Random random;
  for (int number = 0; number < 1200; ++number) {
    const Path file = mount / "directory" / std::to_string(number);
    const std::string value = random.Bytes(60'000);
    WriteFile(file, "");
    Must(setxattr(file.c_str(), "user.large", value.data(), value.size(), 0));
  }
  mount.Sync();
  cluster.Ask({"quota", "set", "/directory", "--bytes", "1G"});
  Eventually([&] {
    const pb::GetStatusResponse status = cluster.Status();
    return status.unsettled().empty() && status.backup_current();
  });
  cluster.LoseServerAndRecover();
  cluster.Ask({"fsck"});
}

}  // namespace
}  // namespace evenfs::test
