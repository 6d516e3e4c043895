// Recovering from a metadata backup that has lost parts.
#include <gmock/gmock.h>

#include "common/base/units.h"
#include "tests/support/checks.h"
#include "tests/support/cluster/cluster.h"
#include "tests/support/random.h"

namespace evenfs::test {
namespace {

using testing::HasSubstr;

class Salvage : public testing::Test {
 protected:
  std::set<Path> Parts() { return PartsOfBackup(cluster_.scratch().path()); }

  std::set<Path> PartsSince(const std::set<Path>& before) {
    std::set<Path> added = Parts();
    std::erase_if(added, [&](const Path& part) { return before.contains(part); });
    EXPECT_FALSE(added.empty());
    return added;
  }

  static std::string ContentOf(const std::string& name) {
    return Random(name.back()).Bytes(300 * kKiB);
  }

  // Returns the parts that tell of it.
  std::set<Path> Write(const std::string& name) {
    const std::set<Path> before = Parts();
    create_directories((*mount_ / name).parent_path());
    WriteFile(*mount_ / name, ContentOf(name));
    highest_inode_ = std::max(highest_inode_, InodeOf(*mount_ / name));
    mount_->Sync();
    return PartsSince(before);
  }

  void LoseServerAnd(const std::set<Path>& parts) {
    mount_->Kill();
    cluster_.server().Kill();
    for (int node = 0; node < 3; ++node) cluster_.node(node).Stop();
    remove_all(mount_->directory());
    remove_all(cluster_.server().directory());
    for (const Path& part : parts) std::filesystem::remove(part);
  }

  Outcome Recover(const Words& flags = {}) {
    Words command = {"recover", "--data", cluster_.server().directory()};
    for (int node = 0; node < 3; ++node)
      command = command + Words{"--disk", cluster_.node(node).directory()};
    return RunCommand(Evenfs(command + flags));
  }

  void Start() {
    cluster_.server().Start();
    cluster_.StartNodes({0, 1, 2});
    mount_->Start();
  }

  // Wherever the salvage has put them.
  std::set<std::string> DigestsOfFiles() const {
    std::set<std::string> digests;
    for (const auto& file : std::filesystem::recursive_directory_iterator(mount_->path())) {
      if (file.is_regular_file()) digests.insert(Digest(ReadFile(file)));
    }
    return digests;
  }

  Cluster cluster_{{.nodes = 3, .volume_flags = {"--code", "2+1", "--gc-delay", "1s"}}};
  MountDaemon* mount_ = &cluster_.Mount();
  uint64_t highest_inode_ = 0;
};

TEST_F(Salvage, RecoverSaysWhenTheNodesHaveSeenLaterCommits) {
  Write("a");
  LoseServerAnd(Write("b"));
  const Outcome outcome = Recover();
  EXPECT_EQ(outcome.exit_code, 3);
  EXPECT_THAT(outcome.output, HasSubstr("later commits"));
  Start();
  EXPECT_EQ(Digest(ReadFile(*mount_ / "a")), Digest(ContentOf("a")));
}

TEST_F(Salvage, KeepsWhatLiesOnBothSidesOfAGapAndDeletesNothingUntilConfirmed) {
  Write("before/a");
  const std::set<Path> gap = Write("during/b");
  Write("during/c");
  Write("after/d");
  LoseServerAnd(gap);
  EXPECT_THAT(Recover().errors, HasSubstr("--force"));
  const Outcome outcome = Recover({"--force"});
  ASSERT_EQ(outcome.exit_code, 3) << outcome;
  EXPECT_THAT(outcome.output, HasSubstr("--confirm-salvage"));
  Start();
  for (const char* name : {"before/a", "after/d"})
    EXPECT_EQ(Digest(ReadFile(*mount_ / name)), Digest(ContentOf(name)));
  EXPECT_THAT(DigestsOfFiles(), testing::Contains(Digest(ContentOf("during/c"))));

  WriteFile(*mount_ / "new", "after the salvage");
  EXPECT_GT(InodeOf(*mount_ / "new"), highest_inode_);
  std::filesystem::remove(*mount_ / "before/a");
  mount_->Sync();
  const std::vector<Path> shards = cluster_.ShardFiles(0);
  cluster_.ExpectRefusals({{{"gc", "--now"}, "--confirm-salvage"}});
  cluster_.Admin({"scrub"});
  EXPECT_EQ(cluster_.Ask({"status"}, 3)["salvaged"], true);
  EXPECT_THAT(cluster_.ShardFiles(0), testing::IsSupersetOf(shards));

  cluster_.Ask({"fsck", "--deep", "--confirm-salvage"});
  cluster_.Ask({"gc", "--now"});
  Eventually([&] { return cluster_.ShardFiles(0).size() < shards.size(); });
  cluster_.AwaitHealth("healthy");
  mount_->Unmount();
  cluster_.LoseServerAndRecover();
  mount_->Start();
  EXPECT_EQ(Digest(ReadFile(*mount_ / "after/d")), Digest(ContentOf("after/d")));
}

TEST_F(Salvage, ANewBackupDoesNotCountOnChunksThatWereCollectedDuringTheGap) {
  Write("a");
  const std::set<Path> before = Parts();
  std::filesystem::remove(*mount_ / "a");
  mount_->Sync();
  Eventually([&] { return cluster_.ShardFiles(0).empty(); });
  mount_->Sync();
  const std::set<Path> gap = PartsSince(before);
  Write("b");
  LoseServerAnd(gap);
  EXPECT_THAT(Recover({"--force"}).output, HasSubstr("/a.incomplete"));
  Start();
  Write("copy-of-a");
  mount_->Remount();
  EXPECT_EQ(Digest(ReadFile(*mount_ / "copy-of-a")), Digest(ContentOf("a")));
}

TEST_F(Salvage, CanBeRepeatedWhenThePartsAreFoundBeforeItIsConfirmed) {
  Write("a");
  const std::set<Path> gap = Write("b");
  Write("c");
  std::map<Path, std::string> mislaid;
  for (const Path& part : gap) mislaid[part] = ReadFile(part);
  LoseServerAnd(gap);
  EXPECT_EQ(Recover({"--salvage-again"}).exit_code, 1);
  ASSERT_EQ(Recover({"--force"}).exit_code, 3);
  Start();
  Write("d");
  LoseServerAnd({});
  for (const auto& [part, content] : mislaid) {
    create_directories(part.parent_path());  // A node drops one that is empty.
    WriteFile(part, content);
  }

  const Outcome same = Recover();
  EXPECT_EQ(same.exit_code, 3);
  EXPECT_THAT(same.output, HasSubstr("--salvage-again"));
  remove_all(cluster_.server().directory());
  ASSERT_EQ(Recover({"--salvage-again"}).exit_code, 3);
  Start();
  EXPECT_EQ(Digest(ReadFile(*mount_ / "b")), Digest(ContentOf("b")));
  cluster_.AwaitHealth("healthy");
}

TEST_F(Salvage, WorksWithoutTheCheckpointThatTheChainStartsFrom) {
  Write("a");
  const std::set<Path> start = Parts();
  Write("b");
  LoseServerAnd(start);
  const Outcome outcome = Recover({"--force"});
  ASSERT_EQ(outcome.exit_code, 3) << outcome;
  Start();
  EXPECT_EQ(Digest(ReadFile(*mount_ / "b")), Digest(ContentOf("b")));
  cluster_.Ask({"fsck", "--deep", "--confirm-salvage"});
}

TEST_F(Salvage, KeepsWholeSnapshotsAndNamesThoseThatLackSomething) {
  Write("d/a");
  cluster_.Ask({"snapshot", "create", "/d", "whole"});
  const std::set<Path> before = Parts();
  Write("d/e/b");
  cluster_.Ask({"snapshot", "create", "/d", "lost"});
  const std::set<Path> gap = PartsSince(before);
  Write("d/c");
  cluster_.Ask({"snapshot", "create", "/d", "torn"});
  LoseServerAnd(gap);
  const Outcome outcome = Recover({"--force"});
  ASSERT_EQ(outcome.exit_code, 3) << outcome;
  EXPECT_THAT(outcome.output, HasSubstr("/.snapshots/torn.incomplete"));
  Start();
  EXPECT_EQ(Digest(ReadFile(*mount_ / ".snapshots/whole/a")), Digest(ContentOf("a")));
  EXPECT_EQ(Digest(ReadFile(*mount_ / ".snapshots/torn.incomplete/c")), Digest(ContentOf("c")));
  EXPECT_EQ(read_symlink(*mount_ / ".snapshots/by-date/d/latest").filename(), "whole");
  cluster_.Ask({"fsck", "--deep", "--confirm-salvage"});
  cluster_.Ask({"snapshot", "create", "/d", "after"});
  EXPECT_EQ(Difference(DescribeTree(*mount_ / "d"), DescribeTree(*mount_ / ".snapshots/after")),
            "");
}

TEST_F(Salvage, AFileWhoseChunksAreUnknownIsNamedAsIncomplete) {
  Write("a");
  const std::set<Path> gap = Write("b");
  Write("copy-of-b");
  LoseServerAnd(gap);
  const Outcome outcome = Recover({"--force"});
  ASSERT_EQ(outcome.exit_code, 3) << outcome;
  Start();
  EXPECT_FALSE(exists(*mount_ / "copy-of-b"));
  EXPECT_EQ(ReadFile(*mount_ / "copy-of-b.incomplete"), std::string(300 * kKiB, '\0'));
  EXPECT_THAT(outcome.output, HasSubstr("/copy-of-b.incomplete"));
  cluster_.Ask({"fsck", "--deep", "--confirm-salvage"});
}

}  // namespace
}  // namespace evenfs::test
