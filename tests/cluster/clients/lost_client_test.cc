// Mounts that are lost, and state directories that are copied.
#include <fcntl.h>

#include "tests/cluster/clients/fixture.h"

namespace evenfs::test {
namespace {

using testing::HasSubstr;

class Clients : public testing::Test {
 protected:
  nlohmann::json Listed(const MountDaemon& mount) const {
    const nlohmann::json list = cluster_.Ask({"client", "list"});
    for (const auto& client : list["clients"]) {
      if (client["mount_point"] == mount.path().string()) return client;
    }
    return nullptr;
  }

  // A mount that has ended, and has a copy of the first one's state directory.
  MountDaemon& Clone() {
    MountDaemon& clone = cluster_.Mount();
    clone.Unmount();
    remove_all(clone.directory());
    MustRun({"cp", "-a", mount_.directory(), clone.directory()});
    return clone;
  }

  Cluster cluster_{ThreeNodes()};
  MountDaemon& mount_ = cluster_.Mount();
};

TEST_F(Clients, ForgettingALostMountFreesItsOpenFilesAndItsQuota) {
  create_directory(mount_ / "limited");
  MustRun(Evenfs({"quota", "set", mount_ / "limited", "--bytes", "4M"}));
  WriteFile(mount_ / "limited/file", Random().Bytes(3 * kMiB));
  const Descriptor held = OpenFile(mount_ / "limited/file", O_RDONLY);
  Shell(mount_, "rm limited/file; sync .");
  const std::string name = Listed(mount_)["name"];
  EXPECT_EQ(Listed(mount_)["state"], "up");
  cluster_.ExpectRefusals({{{"client", "forget", name}, "is running"},
                           {{"client", "forget", "nobody"}, "no client is called"}});
  mount_.Kill();
  EXPECT_EQ(Listed(mount_)["held_bytes"], 3 * kMiB);
  EXPECT_EQ(cluster_.Ask({"client", "forget", name})["forgotten"]["held_files"], 1);
  EXPECT_TRUE(Listed(mount_).is_null());
  EXPECT_TRUE(cluster_.Ask({"status"})["mounts"].empty());
  cluster_.Ask({"gc", "--now"});
  EXPECT_LT(cluster_.BytesOnNodes(), kMiB);
  WriteFile(cluster_.Mount() / "limited/next", Random().Bytes(3 * kMiB));
  cluster_.Ask({"fsck"});
}

TEST_F(Clients, AForgottenMountThatReturnsCommitsEachBatchOnce) {
  cluster_.KillNodes({0, 1});
  Shell(mount_, "echo one >>log");
  // As if the process had died between the commit and the removal of its segment.
  const Path segment = std::filesystem::directory_iterator(mount_.directory() / "journal")->path();
  create_hard_link(segment, cluster_.scratch() / "segment");
  cluster_.StartNodes({0, 1});
  mount_.Commit();
  cluster_.KillNodes({0, 1});
  Shell(mount_, "echo two >>log");
  mount_.Kill();
  create_hard_link(cluster_.scratch() / "segment", segment);
  cluster_.StartNodes({0, 1});
  cluster_.Ask({"client", "forget", Listed(mount_)["name"]});
  mount_.Start();
  mount_.Sync();
  EXPECT_EQ(FilesUnder(mount_.path()), FileContents({{"log", "one\ntwo\n"}}));
  EXPECT_EQ(Listed(mount_)["state"], "up");
}

TEST_F(Clients, ACloneOfARunningMountGetsAnIdOfItsOwnAndBothGoOn) {
  MountDaemon& clone = Clone();
  clone.Start();
  Shell(mount_, "printf a >first; sync .");
  Shell(clone, "printf b >second; sync .");
  mount_.Restart();
  clone.Restart();
  EXPECT_NE(Listed(mount_)["id"], Listed(clone)["id"]);
  EXPECT_EQ(FilesUnder(clone.path()), FileContents({{"first", "a"}, {"second", "b"}}));
}

TEST_F(Clients, AJournalWhoseNumbersACloneHasUsedIsStillCommitted) {
  cluster_.KillNodes({0, 1});
  Shell(mount_, "printf shared >template");
  MountDaemon& clone = Clone();
  Shell(mount_, "printf a >first");
  mount_.Kill();
  cluster_.StartNodes({0, 1});
  clone.Start();
  Shell(clone, "for name in 1 2 3; do printf b >second; sync .; done");
  mount_.Start();
  mount_.Sync();
  EXPECT_THAT(mount_.log(), HasSubstr("is a copy of a state directory"));
  EXPECT_EQ(FilesUnder(clone.path()),
            FileContents({{"first", "a"}, {"second", "b"}, {"template", "shared"}}));
  cluster_.Ask({"fsck"});
}

TEST_F(Clients, ACloneLeavesTheJournalOfARunningMountToThatAndSaysSo) {
  Shell(mount_, "echo zero >log; sync .");
  cluster_.KillNodes({0, 1});
  Shell(mount_, "echo one >>log");
  MountDaemon& clone = Clone();
  clone.Start();
  cluster_.StartNodes({0, 1});
  EXPECT_THAT(RunCommand(Evenfs({"sync", clone.path()})).errors,
              testing::AllOf(HasSubstr("/log"), HasSubstr("is a copy")));
  mount_.Sync();
  EXPECT_EQ(FilesUnder(clone.path()), FileContents({{"log", "zero\none\n"}}));
}

}  // namespace
}  // namespace evenfs::test
