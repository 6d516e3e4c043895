// Snapshots that share their metadata.

#include "common/base/units.h"
#include "tests/cluster/history/fixture.h"
#include "tests/support/checks.h"
#include "tests/support/expected_diff.h"
#include "tests/support/faults/changing_tree.h"
#include "tests/support/random.h"

namespace evenfs::test {
namespace {

class SharedSnapshots : public HistoryFixture {
 protected:
  uint64_t Blocks() const { return cluster_->Status().counters().tree_blocks(); }
};

// EVENFS_TEST_ROUNDS makes the run longer.
TEST_F(SharedSnapshots, EachOfARandomSeriesIsExactAndDiffTellsHowTheyDiffer) {
  Begin();
  Random random;
  const Path live = *mount_ / "live";
  create_directories(live / "random");
  create_directories(live / "flat");
  for (int file = 0; file < 700; ++file) WriteFile(live / "flat" / std::to_string(file), "");
  ChangingTree tree(live / "random", random);
  std::map<Path, TreeDescription> taken;
  for (uint64_t round = 0; round < Setting("EVENFS_TEST_ROUNDS", 20) && !HasFailure(); ++round) {
    tree.Change(1 + static_cast<int>(random.Below(30)));
    for (uint64_t left = random.Below(8); left > 0; --left) {
      const Path file = live / "flat" / std::to_string(random.Below(1000));
      random.OneIn(2) ? WriteFile(file, random.Text(9)) : static_cast<void>(remove(file));
    }
    const Path snapshot = Take(live, std::to_string(round));
    taken[snapshot] = DescribeTree(live);
    tree.Change(3);
    const Path other =
        std::next(taken.begin(), static_cast<int>(random.Below(taken.size())))->first;
    ExpectRightDiff(other, snapshot, Do({"diff", other, snapshot}));
    ExpectRightDiff(other, live, Do({"diff", other, live}));
    ExpectRightDiff(live / "random", other / "random",
                    Do({"diff", live / "random", other / "random"}));
  }
  mount_->Remount();
  cluster_->Ask({"fsck", "--deep"});
  for (const auto& [snapshot, description] : taken)
    EXPECT_EQ(Difference(description, DescribeTree(snapshot)), "") << snapshot;
  cluster_->Ask({"snapshot", "prune", "--keep-last", "1"});
  cluster_->Ask({"gc", "--now"});
  cluster_->Ask({"fsck", "--deep"});
}

TEST_F(SharedSnapshots, OneAddsOnlyTheBlocksOnTheWayToWhatHasChanged) {
  Begin();
  const Path live = *mount_ / "live";
  create_directories(live / "d");
  for (int file = 0; file < 5000; ++file) WriteFile(live / "d" / std::to_string(file), "content");
  WriteFile(live / "d/image", Random().Bytes(40 * kMiB));
  Take(live, "first");
  const uint64_t first = Blocks();
  EXPECT_EQ(Do({"snapshot", "create", live, "same"})["added_bytes"], 0);
  EXPECT_EQ(Blocks(), first);
  WriteAt(live / "d/image", 20 * kMiB, Random(1).Bytes(10'000));
  EXPECT_NEAR(Do({"snapshot", "create", live, "next"})["added_bytes"], 10'000, 100);
  EXPECT_LT(Blocks(), first + 12);
  EXPECT_NE(InodeOf(*mount_ / ".snapshots/first/d/7"), InodeOf(*mount_ / ".snapshots/same/d/7"));
  for (const char* name : {"first", "same", "next"}) cluster_->Ask({"snapshot", "delete", name});
  Eventually([&] { return Blocks() == 0; });
  cluster_->Ask({"fsck"});
}

TEST_F(SharedSnapshots, CopyingTwoAtOnceKeepsTheirHardLinksAndLinksNothingAcross) {
  Begin();
  const Path live = *mount_ / "live";
  create_directories(live / "d");
  WriteFile(live / "a", "linked");
  create_hard_link(live / "a", live / "d/b");
  create_hard_link(live / "a", *mount_ / "outside");
  Take(live, "one");
  Take(live, "two");
  for (const char* command : {R"(cp -a one two "$1")", R"(rsync -aH one two "$1")",
                              R"(tar -c one two | tar -x -C "$1")"}) {
    SCOPED_TRACE(command);
    const TempDirectory copy;
    MustRun({"sh", "-c", fmt::format(R"(cd "$0" && {})", command), *mount_ / ".snapshots",
             copy.path()});
    for (const char* name : {"one", "two"}) {
      EXPECT_TRUE(equivalent(copy / name / "a", copy / name / "d/b"));
      EXPECT_EQ(hard_link_count(copy / name / "a"), 2);
    }
  }
}

TEST_F(SharedSnapshots, AnUpgradeConvertsCopiesWhichKeepTheirNamesLocksAndOrder) {
  Begin({.volume_flags = {"--features", "none"}});
  const Path live = *mount_ / "live";
  MakeSampleTree(live);
  const TreeDescription tree = DescribeTree(live);
  const Path first = Take(live, "z-first", {"--lock-for", "30d"});
  WriteFile(live / "new", "content");
  const Path second = Take(live, "a-second");
  ExpectRightDiff(first, second, Do({"diff", first, second}));
  EXPECT_EQ(Do({"find", "new", live})["matches"].size(), 1);
  EXPECT_EQ(Blocks(), 0);
  cluster_->ExpectRefusals({{{"snapshot", "purge", "/live", "--match", "new"}, "evenfs upgrade"},
                            {{"policy", "set", "/live", "--expect", "1d"}, "evenfs upgrade"}});
  const nlohmann::json listed = cluster_->Ask({"snapshot", "list"});

  EXPECT_EQ(cluster_->Ask({"upgrade"})["converted_snapshots"], 2);
  EXPECT_EQ(cluster_->Ask({"snapshot", "list"}), listed);
  cluster_->Ask({"gc", "--now"});
  const pb::VolumeCounters counters = cluster_->Status().counters();
  EXPECT_EQ(counters.inodes() - counters.shared_inodes(),
            listed["snapshots"][1]["inodes"].get<uint64_t>() + 1);
  mount_->Remount();
  EXPECT_EQ(Difference(tree, DescribeTree(first)), "");
  ExpectRightDiff(first, second, Do({"diff", first, second}));
  cluster_->ExpectRefusals({{{"snapshot", "delete", "z-first"}, "locked"}});
  cluster_->Ask({"fsck", "--deep"});
}

}  // namespace
}  // namespace evenfs::test
