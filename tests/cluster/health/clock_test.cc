// Wall clocks that step.
#include "tests/cluster/health/fixture.h"

namespace evenfs::test {
namespace {

constexpr absl::Duration kYear = absl::Hours(24 * 365);

class SteppingClock : public UnderBackups, public testing::WithParamInterface<Fault> {};

INSTANTIATE_TEST_SUITE_P(Health, SteppingClock,
                         testing::Values(Fault::kClockAhead, Fault::kClockBack), NameOfParam);

TEST_P(SteppingClock, StopsNoLeaseRepairCopyScheduleOrCertificate) {
  Begin({.nodes = 5, .volume_flags = {"--repair-delay", "1s"}, .tls = true});
  create_directory(volume_->mount() / "scheduled");
  volume_->mount().Commit();
  cluster().Ask({"snapshot", "schedule", "/scheduled", "often", "--every", "2s"});
  const auto expect_work_to_go_on = [&] {
    backups_->AwaitMore(3);
    const uint64_t commit = cluster().Status().counters().last_commit();
    Eventually([&] { return cluster().Status().counters().backup().commit() >= commit; });
    const auto count = [&] { return DescribeTree(volume_->mount() / ".snapshots").size(); };
    const size_t before = count();
    Eventually([&] { return count() > before + 1; });
  };
  const absl::Duration step = GetParam() == Fault::kClockAhead ? kYear : -kYear;
  volume_->clocks().SetOffset(cluster().server(), step);
  volume_->clocks().SetOffset(cluster().node(1), step);
  volume_->clocks().SetOffset(volume_->mount(), -step);
  expect_work_to_go_on();
  cluster().node(2).Stop();
  cluster().StartNodes({2});
  cluster().KillNodes({0});
  Eventually([&] { return cluster().Status().redundancy().spare_nodes() == 2; });

  volume_->Heal(cluster().server());
  expect_work_to_go_on();
  ExpectBackupsToReadBack();
}

using JumpBack = UnderBackups;

TEST_F(JumpBack, DoesNotMakeAScheduleDeleteWhatItHasJustTaken) {
  Begin();
  const auto times = [&] {
    std::set<int64_t> taken;
    const nlohmann::json list = cluster().Ask({"snapshot", "list"});
    for (const nlohmann::json& snapshot : list["snapshots"])
      taken.insert(snapshot["time"].get<int64_t>());
    return taken;
  };
  cluster().Ask({"snapshot", "schedule", "/", "often", "--every", "1s", "--keep-last", "2"});
  Eventually([&] { return times().size() >= 2; });
  volume_->clocks().SetOffset(cluster().server(), -absl::Hours(2));
  Eventually([&] {
    return std::ranges::count_if(times(),
                                 [](int64_t time) { return time < SecondsNow() - 3600; }) >= 2;
  });
}

using JumpAhead = UnderBackups;

TEST_F(JumpAhead, EndsNoLock) {
  Begin();
  cluster().Ask({"snapshot", "create", "/", "locked", "--lock-for", "30d"});
  cluster().Ask({"snapshot", "create", "/", "later"});
  volume_->clocks().SetOffset(cluster().server(), kYear);
  cluster().ExpectRefusals({{{"snapshot", "delete", "locked"}, "locked"}});
  EXPECT_EQ(cluster().Ask({"snapshot", "prune", "--keep-last", "1"})["deleted"].size(), 0);
}

}  // namespace
}  // namespace evenfs::test
