// Removing files from snapshots, and erasing their content.

#include "common/base/units.h"
#include "tests/cluster/history/fixture.h"
#include "tests/support/checks.h"
#include "tests/support/random.h"

namespace evenfs::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;

class Purging : public HistoryFixture {
 protected:
  // Three nights have two versions of a key. Each lies in a stripe with files that must stay.
  Purging() {
    Begin({.nodes = 4, .volume_flags = {"--code", "2+1"}, .tls = true});
    create_directories(Web() / "ssh");
    for (int night = 0; night < 3; ++night) {
      WriteFile(Web() / fmt::format("file{}", night), Random(night).Bytes(2 * kMiB));
      WriteFile(Web() / "ssh/key", Secret(night / 2));
      WriteFile(Web() / "ssh/key.pub", "public");
      Take(Web(), fmt::format("n{}", night), {"--time", fmt::format("2025-03-0{}", night + 1)});
    }
  }

  Path Web() const { return *mount_ / "web"; }
  static std::string Secret(int version) { return Random(100 + version).Bytes(300); }

  bool NodesHave(const std::string& bytes) const {
    for (int node = 0; node < 4; ++node) {
      for (const Path& shard : cluster_->ShardFiles(node)) {
        if (ReadFile(shard).find(bytes) != std::string::npos) return true;
      }
    }
    return false;
  }

  nlohmann::json Purge(int exit_code, const Words& flags = {"--match", "key"}) const {
    mount_->Commit();
    return cluster_->Ask(Words{"snapshot", "purge", "/web"} + flags, exit_code);
  }
};

TEST_F(Purging, TheFilesLeaveEverySnapshotAndTheNodesAndAllElseStays) {
  remove(Web() / "ssh/key");
  const Path snapshot = *mount_ / ".snapshots/n1";
  TreeDescription expected = DescribeTree(snapshot);
  ASSERT_EQ(expected.erase("ssh/key"), 1);
  const nlohmann::json before = cluster_->Ask({"snapshot", "list"})["snapshots"];

  const nlohmann::json trial = Purge(0, {"--match", "key", "--dry-run"});
  EXPECT_EQ(trial["purged"].size(), 3);
  EXPECT_EQ(trial["paths"], Words{"ssh/key"});
  ASSERT_TRUE(NodesHave(Secret(0)) && NodesHave(Secret(1)));
  ASSERT_TRUE(exists(snapshot / "ssh/key"));

  EXPECT_EQ(Purge(0)["erased"], true);
  EXPECT_FALSE(NodesHave(Secret(0)) || NodesHave(Secret(1)));
  EXPECT_EQ(Difference(expected, DescribeTree(snapshot)), "");
  const nlohmann::json after = cluster_->Ask({"snapshot", "list"})["snapshots"];
  for (size_t i = 0; i < 3; ++i) {
    for (const char* field : {"name", "time", "path"}) EXPECT_EQ(after[i][field], before[i][field]);
  }
  cluster_->Ask({"fsck", "--deep"});

  // The next snapshot must not take over the purged one's lack of a file that has not changed.
  Purge(3, {"--match", "key.pub"});
  EXPECT_THAT(NamesIn(Take(Web(), "next") / "ssh"), ElementsAre("key.pub"));
  mount_->Unmount();
  cluster_->LoseServerAndRecover();
  mount_->Start();
  EXPECT_THAT(NamesIn(snapshot / "ssh"), ElementsAre());
  cluster_->Ask({"fsck", "--deep"});
}

TEST_F(Purging, WhateverStillHasTheContentIsListedAndErasedOnceItGoes) {
  create_directory(*mount_ / "laptop");
  mount_->Commit();
  const MountDaemon& laptop =
      cluster_->Mount({}, cluster_->MakeToken({"--role", "mount", "--directory", "/laptop"}));
  WriteFile(laptop / "copy", Secret(1));
  laptop.Commit();
  Take(mount_->path(), "whole");
  cluster_->Ask({"snapshot", "lock", "n2", "--lock-for", "1d"});
  const nlohmann::json trial = Purge(3, {"--match", "/ssh/k?y", "--dry-run"});
  const nlohmann::json purged = Purge(3, {"--match", "/ssh/k?y"});
  EXPECT_THAT(purged["holders"].get<Words>(),
              testing::UnorderedElementsAre(
                  "/web/ssh/key", "/laptop/copy", "/.snapshots/n2/ssh/key",
                  "/.snapshots/whole/web/ssh/key", "/.snapshots/whole/laptop/copy"));
  EXPECT_EQ(trial["holders"], purged["holders"]);
  EXPECT_EQ(purged["locked"][0]["name"], "n2");
  EXPECT_EQ(purged["erased"], false);
  EXPECT_EQ(ReadFile(*mount_ / ".snapshots/n2/ssh/key"), Secret(1));
  EXPECT_FALSE(NodesHave(Secret(0)));
}

TEST_F(Purging, ARepeatFinishesWhatALiveFileOrAnAbsentNodeHeldUp) {
  create_hard_link(Web() / "ssh/key", Web() / "alias");
  Take(Web(), "linked");
  for (const Words& flags : {Words{"--match", "key", "--dry-run"}, Words{"--match", "key"}}) {
    EXPECT_THAT(Purge(3, flags)["holders"].get<Words>(),
                testing::Contains("/.snapshots/linked/alias"));
  }
  EXPECT_EQ(hard_link_count(*mount_ / ".snapshots/linked/alias"), 1);
  cluster_->Ask({"snapshot", "delete", "linked"});
  cluster_->RestartServices(SIGKILL);
  EXPECT_EQ(Purge(3)["holders"].size(), 1);
  for (const char* name : {"alias", "ssh/key"}) remove(Web() / name);
  mount_->Commit();
  cluster_->KillNodes({2});
  EXPECT_THAT(Purge(3)["problem"].get<std::string>(), HasSubstr("node3"));
  cluster_->StartNodes({2});
  EXPECT_EQ(Purge(0)["erased"], true);
  EXPECT_FALSE(NodesHave(Secret(1)));
  cluster_->Ask({"fsck", "--deep"});
}

TEST_F(Purging, AMatchThatOnlyALiveFileOrAWiderSnapshotHasIsReported) {
  WriteFile(Web() / "ssh/key", Secret(2));
  Take(mount_->path(), "whole");
  WriteFile(Web() / "ssh/key", Secret(3));
  EXPECT_THAT(Purge(3)["holders"].get<Words>(),
              testing::UnorderedElementsAre("/web/ssh/key", "/.snapshots/whole/web/ssh/key"));
  remove(Web() / "ssh/key");
  cluster_->Ask({"snapshot", "delete", "whole"});
  EXPECT_EQ(Purge(0)["erased"], true);
  EXPECT_FALSE(NodesHave(Secret(2)) || NodesHave(Secret(3)));
}

TEST_F(Purging, AThoroughOneErasesTheVersionsOfDeletedSnapshotsToo) {
  remove(Web() / "ssh/key");
  for (const char* name : {"n0", "n1"}) cluster_->Ask({"snapshot", "delete", name});
  Purge(0);
  ASSERT_TRUE(NodesHave(Secret(0)));
  EXPECT_EQ(Purge(0, {"--match", "key", "--thorough"})["erased"], true);
  EXPECT_FALSE(NodesHave(Secret(0)));
  cluster_->Ask({"fsck", "--deep"});
}

TEST_F(Purging, APatternThatMatchesEverythingIsRefused) {
  for (const char* pattern : {"*", "**", "/*", "?*", "*/", "*/*", "/***", "[!.]*"})
    cluster_->ExpectRefusals(
        {{{"snapshot", "purge", "/web", "--match", pattern}, "matches everything"}});
  cluster_->ExpectRefusals(
      {{{"snapshot", "purge", "/web"}, "give --match"},
       {{"snapshot", "purge", "/web", "--match", "/"}, "names no file"},
       {{"snapshot", "purge", "/wep", "--match", "key"}, "no snapshot was taken"},
       {{"snapshot", "purge", "/.snapshots/n1", "--match", "key"}, "give the directory"}});
  EXPECT_EQ(Purge(0, {"--match", "nothing"})["erased"], false);
  EXPECT_TRUE(exists(*mount_ / ".snapshots/n0/ssh/key"));
}

}  // namespace
}  // namespace evenfs::test
