// Locks, pruning and schedules.

#include <csignal>

#include "tests/cluster/history/fixture.h"

namespace evenfs::test {
namespace {

class Retaining : public HistoryFixture {
 protected:
  Retaining() {
    Begin();
    for (const char* name : {"a", "b"}) create_directory(*mount_ / name);
    WriteFile(*mount_ / "a/file", "content");
    mount_->Commit();
  }

  Words Names() const { return NamesIn(*mount_ / ".snapshots"); }
};

TEST_F(Retaining, ALockHoldsAgainstTheAdminUntilItEnds) {
  Take(*mount_ / "a", "long", {"--lock-until", "2099-01-01"});
  Take(*mount_ / "a", "short");
  Take(*mount_ / "a", "latest");
  cluster_->RestartServices(SIGKILL);
  cluster_->ExpectRefusals(
      {{{"snapshot", "delete", "long"}, "locked until 2099-01-01"},
       {{"snapshot", "lock", "long", "--lock-for", "1d"}, "nobody can shorten"},
       {{"snapshot", "create", "/a", "long"}, "already"}});
  cluster_->Ask({"snapshot", "lock", "long", "--lock-until", "2100-01-01"});
  const int64_t end =
      cluster_->Ask({"snapshot", "lock", "short", "--lock-for", "2s"})["locked_until_time"];
  Eventually([&] {
    return cluster_->Ask({"snapshot", "prune", "--keep-last", "1"})["deleted"].size() == 1;
  });
  EXPECT_GE(absl::ToUnixSeconds(absl::Now()), end);
  EXPECT_EQ(Names(), (Words{"latest", "long"}));
}

TEST_F(Retaining, PruningJudgesEachDirectoryApartAndADryRunOnlyTells) {
  for (const char* day : {"01", "02", "03"}) {
    for (const std::string directory : {"a", "b"})
      Take(*mount_ / directory, directory + day, {"--time", fmt::format("2024-05-{} 12:00", day)});
  }
  const Words all = Names();
  EXPECT_EQ(
      cluster_->Ask({"snapshot", "prune", "--keep-daily", "2", "--dry-run"})["deleted"].size(), 2);
  cluster_->ExpectRefusals({{{"snapshot", "prune"}, "nothing was deleted"},
                            {{"snapshot", "prune", "--keep-last", "0"}, "nothing was deleted"},
                            {{"snapshot", "prune", ".", "--keep-last", "1"}, "starts with /"},
                            {{"snapshot", "prune", "--keep-daily", "-1"}, "--keep-daily"}});
  EXPECT_EQ(Names(), all);
  Do({"snapshot", "prune", *mount_ / "b", "--keep-monthly", "5"});
  EXPECT_EQ(Names(), (Words{"a01", "a02", "a03", "b01", "b03"}));
}

TEST_F(Retaining, BadNamesAndDatesAreRefusedWithTheReason) {
  const auto create = [](const Words& rest) { return Words{"snapshot", "create", "/a"} + rest; };
  cluster_->ExpectRefusals({{create({"a/b"}), "has a slash"},
                            {create({".."}), "not . or .."},
                            {create({"\xff"}), "printable"},
                            {create({std::string(256, 'x')}), "1 to 255"},
                            {create({"x", "--lock-until", "03/04/2099"}), "more than one way"},
                            {create({"x", "--lock-until", "2001-01-01"}), "ended already"},
                            {create({"x", "--lock-until", "2999-01-01"}), "100 years"},
                            {create({"x", "--lock-for", "6m"}), "minutes or months"},
                            {create({"x", "--lock-for", "never"}), "a second or more"},
                            {create({"x", "--time", "2099-01-01"}), "future"},
                            {{"snapshot", "create", "/a/file", "x"}, "not a directory"},
                            {{"snapshot", "delete", "x"}, "no snapshot is called"},
                            {{"snapshot", "unschedule", "x"}, "no schedule is called"}});
  EXPECT_EQ(Names(), Words());
}

TEST_F(Retaining, AScheduleTakesAndPrunesItsOwnThroughARestartAndSaysWhenItCannot) {
  Take(*mount_ / "a", "manual");
  Do({"snapshot", "schedule", *mount_ / "a", "often", "--every", "1s", "--keep-last", "2"});
  cluster_->RestartServices(SIGKILL);
  std::set<std::string> seen;
  Eventually([&] {
    for (const std::string& name : Names()) seen.insert(name);
    return seen.size() > 4 && Names().size() == 3;
  });
  rename(*mount_ / "a", *mount_ / "gone");
  Eventually([&] {
    return cluster_->Admin({"status"}).output.find("often takes no snapshots") != std::string::npos;
  });
  const Words left = Names();
  EXPECT_EQ(left.size(), 3);
  EXPECT_EQ(left[0], "manual");
  EXPECT_EQ(ReadFile(*mount_ / ".snapshots" / left[2] / "file"), "content");
  EXPECT_EQ(cluster_->Ask({"snapshot", "unschedule", "often"}).at("schedules").size(), 0);
}

TEST_F(Retaining, AScheduleThatIsSetAgainRetakesASnapshotThatWasDeleted) {
  Begin();
  for (int round = 0; round < 2; ++round) {
    Do({"snapshot", "schedule", mount_->path(), "yearly", "--every", "3650d", "--first",
        "2025-01-01"});
    Words names;
    Eventually([&] { return !(names = NamesIn(*mount_ / ".snapshots")).empty(); });
    cluster_->Ask({"snapshot", "delete", names[0]});
  }
  EXPECT_THAT(NamesIn(*mount_ / ".snapshots"), testing::IsEmpty());
}

}  // namespace
}  // namespace evenfs::test
