// Several mounts of one volume.
#include <nlohmann/json.hpp>

#include <csignal>
#include <list>

#include "common/base/units.h"
#include "tests/cluster/clients/fixture.h"
#include "tests/support/checks.h"
#include "tests/support/cluster/cluster.h"
#include "tests/support/random.h"

namespace evenfs::test {
namespace {

TEST(Sharing, AFileClosedOnOneMountIsWholeWhenOpenedOnAnother) {
  Cluster cluster;
  const std::array mounts = {&cluster.Mount(), &cluster.Mount()};
  for (int round = 0; round < 30; ++round) {
    const MountDaemon& writer = *mounts.at(round % 2);
    const MountDaemon& reader = *mounts.at(1 - round % 2);
    const std::string name = std::to_string(round);
    EXPECT_FALSE(exists(reader / name));
    const std::string content(round % 3 == 0 ? 10'000 : 5'000, name.back());
    WriteFile(writer / "same", content);
    WriteFile(writer / name, name);
    EXPECT_EQ(Digest(ReadFile(reader / "same")), Digest(content));
    EXPECT_EQ(ReadFile(reader / name), name);
    if (round == 20) cluster.RestartServices(SIGKILL);
  }
}

TEST(Sharing, FourMountsBackUpOverlappingDataAtOnceAndItIsStoredOnce) {
  Cluster cluster;
  const Path source = cluster.scratch().Make("source");
  MakeSampleTree(source);
  WriteFile(source / "shared", Random().Bytes(20 * kMiB));
  std::vector<MountDaemon*> mounts;
  while (mounts.size() < 4) mounts.push_back(&cluster.Mount());
  std::list<Process> backups;
  for (size_t i = 0; i < mounts.size(); ++i) {
    backups.emplace_back(Words{"rsync", "-aH", source / "", *mounts[i] / std::to_string(i)});
  }
  for (Process& backup : backups) EXPECT_EQ(backup.Wait().errors, "");
  for (const MountDaemon* mount : mounts) mount->Commit();
  const TreeDescription expected = DescribeTree(source);
  for (const MountDaemon* mount : mounts) {
    for (const char* copy : {"0", "1", "2", "3"}) {
      EXPECT_EQ(Difference(expected, DescribeTree(*mount / copy)), "");
    }
  }
  const pb::VolumeCounters counters = cluster.Status().counters();
  EXPECT_LT(counters.deduplicated_bytes(), counters.logical_bytes() / 4 * 11 / 10);
  EXPECT_LT(cluster.BytesOnNodes(), counters.compressed_bytes() * 7 / 4);
}

TEST(Sharing, AppendsAndNewNamesFromAllMountsInOneDirectoryAreAllKept) {
  Cluster cluster;
  const std::array mounts = {&cluster.Mount(), &cluster.Mount(), &cluster.Mount()};
  std::list<Process> writers;
  for (const MountDaemon* mount : mounts) {
    writers.emplace_back(
        Words{"sh", "-ec",
              "cd $0; for i in $(seq 150); do echo line >>log; mkdir $$.$i; mv $$.$i $$-$i; done",
              mount->path()});
  }
  for (Process& writer : writers) EXPECT_EQ(writer.Wait().errors, "");
  for (const MountDaemon* mount : mounts) {
    EXPECT_EQ(file_size(*mount / "log"), 3 * 150 * 5);
    EXPECT_EQ(DescribeTree(mount->path()).size(), 3 * 150 + 1);
  }
}

TEST(Sharing, AMountThatCannotCommitHoldsUpOnlyWhatItHasChangedAndStatusSaysSo) {
  Cluster cluster;
  MountDaemon& stuck = cluster.Mount();
  const MountDaemon& other = cluster.Mount();
  for (const char* name : {"a", "b"}) create_directory(stuck / name);
  stuck.Sync();
  cluster.KillNodes({0, 1, 2, 3});
  WriteFile(stuck / "a/file", std::string(5000, 'x'));
  create_directory(other / "b/made");
  other.Commit();
  nlohmann::json status;
  Eventually([&] {
    for (const auto& mount : nlohmann::json(
             nlohmann::json::parse(cluster.Admin({"status", "--json"}).output)["mounts"])) {
      status[mount["mount_point"].get<std::string>()] = mount;
    }
    return status[stuck.path()]["uncommitted_seconds"] > 0 &&
           !status[stuck.path()]["problem"].get<std::string>().empty();
  });
  EXPECT_GT(status[stuck.path()]["uncommitted_bytes"], 5000);
  EXPECT_EQ(status[other.path()]["uncommitted_bytes"], 0);
  stuck.Kill();
  EXPECT_THAT(cluster.Admin({"status"}).output, testing::HasSubstr("mnt1 was not unmounted"));
}

TEST(Sharing, AKilledMountsLeasesFreeThemselvesAndItsJournalIsMergedLater) {
  Cluster cluster;
  MountDaemon& dead = cluster.Mount({"-o", "timeout=2"});
  Shell(dead, R"(mkdir emptied removed left right
      for name in both appended deleted written touched moved log private emptied/old; do printf old >$name; done
      sync .)");
  cluster.KillNodes({0, 1, 2, 3, 4, 5});
  Shell(dead, R"(printf mine >both; printf mine >new; printf +mine >>appended; rm deleted
      printf mine >written; chmod 600 touched; rm -r emptied; printf mine >removed/file
      mv moved mine; printf mine >left/file; mv left right/
      printf +mine >>log; mv log log.1; printf mine >private)");
  // A sync that is given up on still ends the batch.
  EXPECT_EQ(RunCommand(Evenfs({"sync", dead.path()})).exit_code, 1);
  Shell(dead, "printf +more | tee -a both new log.1; printf mine >alone");
  dead.Kill();
  cluster.StartNodes({0, 1, 2, 3, 4, 5});

  MountDaemon& alive = cluster.Mount();
  Shell(alive, R"(for name in both new deleted touched emptied/new; do printf theirs >$name; done
      printf +theirs >>appended; rm written; rmdir removed; mv moved theirs; mv right left/
      printf +theirs >>log; chmod 600 private)");
  dead.AddFlags({"-o", "timeout=60"});
  dead.Start();
  const std::map<std::string, std::string> expected = {
      {"alone", "mine"},           {"appended", "old+theirs"},
      {"appended!", "old+mine"},   {"both", "theirs"},
      {"both!", "mine+more"},      {"log", "old+theirs"},
      {"log.1!", "old+mine+more"}, {"private", "mine"},
      {"deleted", "theirs"},       {"emptied/new", "theirs"},
      {"left/file", "mine"},       {"lost!", "mine"},
      {"lost!/file", "mine"},      {"mine", "old"},
      {"new", "theirs"},           {"new!", "mine+more"},
      {"theirs", "old"},           {"touched", "theirs"}};
  EXPECT_EQ(FilesUnder(dead.path()), expected);
  EXPECT_EQ(FilesUnder(alive.path()), expected);
  EXPECT_EQ(status(alive / "private").permissions(), static_cast<std::filesystem::perms>(0600));
  Shell(dead, "printf +later >>touched; sync .");
  EXPECT_EQ(ReadFile(alive / "touched"), "theirs+later");
  EXPECT_EQ(cluster.Admin({"fsck"}).exit_code, 0);
}

TEST(Sharing, AnOldJournalThatCannotBeCommittedHoldsNobodyUp) {
  Cluster cluster;
  MountDaemon& frozen = cluster.Mount();
  cluster.KillNodes({0, 1, 2, 3});
  WriteFile(frozen / "file", "stuck");
  frozen.Signal(SIGSTOP);
  const MountDaemon& other = cluster.Mount();
  create_directory(other / "first");
  frozen.Signal(SIGCONT);
  Eventually([&] { return frozen.log().find("leases had expired") != std::string::npos; });
  Eventually(
      [&] { return cluster.Admin({"status"}).output.find("cannot commit") != std::string::npos; });
  create_directory(other / "made");
  other.Commit();
  cluster.StartNodes({0, 1, 2, 3});
  EXPECT_EQ(ReadFile(frozen / "file"), "stuck");
  EXPECT_TRUE(exists(frozen / "made"));
}

TEST(Sharing, AFrozenMountCannotCommitOverNewerWork) {
  Cluster cluster;
  MountDaemon& frozen = cluster.Mount();
  cluster.KillNodes({0, 1, 2, 3});
  WriteFile(frozen / "file", "earlier");
  frozen.Signal(SIGSTOP);
  cluster.StartNodes({0, 1, 2, 3});
  WriteFile(cluster.Mount() / "file", "later");
  frozen.Signal(SIGCONT);
  const std::map<std::string, std::string> expected = {{"file", "later"}, {"file!", "earlier"}};
  EXPECT_EQ(FilesUnder(frozen.path()), expected);
}

}  // namespace
}  // namespace evenfs::test
