// What a source cannot do to its copy.
#include <csignal>

#include "common/base/clock.h"
#include "tests/cluster/copies/fixture.h"
#include "tests/support/faults/stepped_clocks.h"

namespace evenfs::test {
namespace {

using testing::ElementsAre;

class Distrust : public CopyFixture {
 protected:
  void BackUpNew(const std::string& name, const Words& flags = {}) {
    WriteFile(data_ / name, Random(nights_.size()).Bytes(100 * kKiB));
    BackUp(name, flags);
  }
};

TEST_F(Distrust, OnlyPruneDeletesAndItSparesWhatIsNewOrLocked) {
  Begin();
  for (const char* name : {"old", "locked"}) BackUpNew(name);
  Pull({"--min-keep", "0s"});
  for (const char* name : {"new", "kept"}) BackUpNew(name);
  Pull();
  target_->Ask({"snapshot", "lock", "locked", "--lock-for", "1d"});
  source_->Ask({"snapshot", "delete", "old", "locked", "new"});
  Pull();
  EXPECT_EQ(NamesIn(*target_).size(), 4);
  const nlohmann::json pruning = Pull({"--prune"});
  EXPECT_THAT(pruning["pruned"], ElementsAre("old"));
  EXPECT_EQ(pruning["kept_locked"], 1);
  EXPECT_EQ(pruning["kept_new"], 1);
  ExpectTrueCopies();
}

TEST_F(Distrust, AnEmptyOrADifferentSourcePrunesNothing) {
  Begin();
  BackUpNew("monday");
  const Words prune = {"--prune", "--min-keep", "0s"};
  Pull(prune);
  source_->Ask({"snapshot", "delete", "monday"});
  ExpectOutcome(Pulling(prune), 3, "the source has no snapshots at all");
  source_.emplace(Small("1+1", 2));
  BackUpNew("other");
  ExpectOutcome(Pulling(prune), 3, "a different source");
  EXPECT_THAT(NamesIn(*target_), testing::Contains("monday"));
}

TEST_F(Distrust, TheTargetsPolicyCapsLocksAndIsNotRefilled) {
  Begin();
  BackUpNew("first");
  Pull({"--min-keep", "0s"});
  target_->Ask({"policy", "set", "/web", "--keep-last", "1", "--max-lock", "2d"});
  BackUpNew("second");
  BackUpNew("third");
  source_->Ask({"snapshot", "lock", "third", "--lock-for", "3000d"});
  Pull({"--min-keep", "0s"});
  Eventually([&] { return NamesIn(*target_) == Words{"third"}; });
  const int64_t until = target_->Ask({"snapshot", "list"})["snapshots"][0]["locked_until_time"];
  EXPECT_THAT(until - SecondsNow(), testing::AllOf(testing::Gt(24 * 3600), testing::Le(48 * 3600)));
  const nlohmann::json again = Pull();
  EXPECT_TRUE(again["copied"].empty());
  EXPECT_EQ(again["unwanted_snapshots"], 2);
}

TEST_F(Distrust, ASnapshotFromTheFutureIsRefused) {
  const SteppedClocks clocks;
  Begin();
  BackUpNew("today");
  clocks.SetOffset(source_->server(), absl::Hours(3 * 24));
  BackUpNew("future");
  ExpectOutcome(Pulling(), 3, "is the future; check both clocks");
  EXPECT_THAT(NamesIn(*target_), ElementsAre("today"));
}

TEST_F(Distrust, ASourceThatWasRolledBackCannotConfuseTheCopy) {
  const TempDirectory disks;
  ClusterOptions options = Small("1+1", 2);
  options.disks = disks.Make("volume");
  source_.emplace(options);
  target_.emplace(Small("1+1", 2));
  const auto while_stopped = [&](const std::function<void()>& change) {
    for (Daemon* each : {&source_->node(0), &source_->node(1), &source_->server()}) each->Stop();
    change();
    source_->server().Start();
    source_->StartNodes({0, 1});
  };
  BackUpNew("monday");
  while_stopped([&] { MustRun({"cp", "-a", disks / "volume", disks / "image"}); });
  BackUpNew("tuesday");
  Pull();
  while_stopped([&] {
    remove_all(disks / "volume");
    rename(disks / "image", disks / "volume");
  });
  // This content gets the chunk ids that Tuesday's had.
  WriteFile(data_ / "tuesday", Random(99).Bytes(100 * kKiB));
  BackUp("wednesday");
  EXPECT_THAT(Pull()["copied"], ElementsAre("wednesday"));
  ExpectTrueCopies();
  source_.reset();
}

}  // namespace
}  // namespace evenfs::test
