#include "server/snapshots/retention.h"

#include "absl/strings/str_join.h"
#include "common/text/dates.h"
#include "server/snapshots/schedule_times.h"
#include "tests/support/checks.h"
#include "tests/support/scoped_variable.h"

namespace evenfs::test {
namespace {

// Gives those that stay, each with its reasons.
std::map<std::string, std::string> Kept(const std::vector<std::string>& dates,
                                        const pb::Retention& keep, const char* zone = "UTC0") {
  const ScopedTimeZone utc("UTC0");
  std::vector<pb::Snapshot> snapshots;
  for (const std::string& date : dates)
    snapshots.emplace_back().set_seconds(absl::ToUnixSeconds(Must(ParseDate(date))));
  const absl::Time now = Must(ParseDate("2026-01-01"));
  const ScopedTimeZone local(zone);
  const auto reasons = server::ReasonsToKeep(snapshots, keep, {now, now, now});
  std::map<std::string, std::string> kept;
  for (size_t i = 0; i < dates.size(); ++i) {
    if (!reasons[i].empty()) kept[dates[i]] = absl::StrJoin(reasons[i], " ");
  }
  return kept;
}

TEST(Retention, EachRuleKeepsTheLatestOfSoManyPeriodsThatHaveAny) {
  // 30 December 2024 was a Monday, in a week that spans the new year.
  const std::vector<std::string> dates = {"2024-06-01",       "2024-10-05",      "2024-10-20",
                                          "2024-12-23",       "2024-12-29",      "2024-12-30",
                                          "2025-01-02 08:00", "2025-01-02 20:00"};
  pb::Retention keep;
  EXPECT_EQ(Kept(dates, keep).size(), dates.size());
  keep.set_last(1);
  keep.set_daily(2);
  keep.set_weekly(2);
  keep.set_monthly(3);
  const std::map<std::string, std::string> expected = {
      {"2024-10-20", "monthly"},
      {"2024-12-29", "weekly"},
      {"2024-12-30", "daily monthly"},
      {"2025-01-02 20:00", "last daily weekly monthly"}};
  EXPECT_EQ(Kept(dates, keep), expected);
}

TEST(Retention, AnIncompleteSnapshotNeverDisplacesACompleteOne) {
  std::vector<pb::Snapshot> snapshots(5);
  for (int i = 0; i < 5; ++i) {
    snapshots[i].set_seconds(1000 + i);
    snapshots[i].set_incomplete(i >= 3);
  }
  pb::Retention keep;
  keep.set_last(1);
  const absl::Time now = absl::FromUnixSeconds(2000);
  const std::vector<std::vector<std::string>> expected = {{}, {}, {"last"}, {}, {"last"}};
  EXPECT_EQ(server::ReasonsToKeep(snapshots, keep, {now, now, now}), expected);
}

TEST(Retention, DaysAreLocal) {
  pb::Retention keep;
  keep.set_daily(5);
  const std::vector<std::string> dates = {"2024-12-01", "2025-01-01 20:00", "2025-01-01 23:30"};
  EXPECT_EQ(Kept(dates, keep).size(), 2);
  EXPECT_EQ(Kept(dates, keep, "CET-1").size(), 3);
}

TEST(Retention, TheHourThatIsRepeatedWhenTheClocksGoBackCountsTwice) {
  pb::Retention keep;
  keep.set_hourly(3);
  // In Berlin these are 00:30, 01:30, 02:30, 02:10 and 02:30.
  const std::vector<std::string> dates = {"2025-10-25 22:30", "2025-10-25 23:30",
                                          "2025-10-26 00:30", "2025-10-26 01:10",
                                          "2025-10-26 01:30"};
  const std::map<std::string, std::string> expected = {
      {dates[1], "hourly"}, {dates[2], "hourly"}, {dates[4], "hourly"}};
  EXPECT_EQ(Kept(dates, keep, "Europe/Berlin"), expected);
}

TEST(Retention, SnapshotsFromAClockThatWasAheadDoNotDisplaceTheLatest) {
  pb::Retention keep;
  keep.set_last(1);
  const std::map<std::string, std::string> expected = {{"2025-12-31", "last"},
                                                       {"2027-01-01", "future"}};
  EXPECT_EQ(Kept({"2025-12-30", "2025-12-31", "2027-01-01"}, keep), expected);
}

// The times of the turns after the first, as the local clocks show them.
std::vector<std::string> LaterTurns(const std::string& first, absl::Duration every, int count) {
  const ScopedTimeZone berlin("Europe/Berlin");
  pb::Schedule schedule;
  schedule.set_next_seconds(absl::ToUnixSeconds(Must(ParseDate(first))));
  schedule.set_every_seconds(absl::ToInt64Seconds(every));
  std::vector<std::string> turns;
  for (; count > 0; --count) {
    const int64_t due = schedule.next_seconds();
    EXPECT_EQ(server::DueTime(schedule, due - 1), std::nullopt);
    EXPECT_EQ(server::DueTime(schedule, due + 5), due);
    server::Reschedule(schedule, due + 5);
    turns.push_back(FormatDate(schedule.next_seconds()));
  }
  return turns;
}

TEST(Schedule, WholeDaysKeepTheirLocalTimeWhenTheClocksChange) {
  using testing::ElementsAre;
  EXPECT_THAT(LaterTurns("2027-03-27 02:30", absl::Hours(24), 2),
              ElementsAre("2027-03-28 03:30:00 CEST", "2027-03-29 02:30:00 CEST"));
  EXPECT_THAT(LaterTurns("2027-10-30 02:30", absl::Hours(24), 2),
              ElementsAre("2027-10-31 02:30:00 CEST", "2027-11-01 02:30:00 CET"));
  EXPECT_THAT(LaterTurns("2027-10-25 05:00", absl::Hours(7 * 24), 1),
              ElementsAre("2027-11-01 05:00:00 CET"));
  EXPECT_THAT(LaterTurns("2027-10-31 01:30", absl::Hours(1), 2),
              ElementsAre("2027-10-31 02:30:00 CEST", "2027-10-31 02:30:00 CET"));
}

TEST(Retention, ARuleWithPeriodsToSpareKeepsTheOldestToo) {
  pb::Retention keep;
  keep.set_monthly(12);
  const std::vector<std::string> dates = {"2025-01-01", "2025-01-02", "2025-01-03"};
  const std::map<std::string, std::string> expected = {{"2025-01-01", "oldest"},
                                                       {"2025-01-03", "monthly"}};
  EXPECT_EQ(Kept(dates, keep), expected);
  keep.set_monthly(1);
  EXPECT_EQ(Kept(dates, keep).size(), 1);
}

}  // namespace
}  // namespace evenfs::test
