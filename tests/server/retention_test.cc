#include "server/snapshots/retention.h"

#include "absl/strings/str_join.h"
#include "common/text/dates.h"
#include "server/snapshots/lifecycle.h"
#include "tests/support/checks.h"

namespace evenfs::test {
namespace {

// Gives those that stay, each with its reasons.
std::map<std::string, std::string> Kept(const std::vector<std::string>& dates,
                                        const pb::Retention& keep,
                                        absl::TimeZone zone = absl::UTCTimeZone()) {
  std::vector<pb::Snapshot> snapshots;
  for (const std::string& date : dates)
    snapshots.emplace_back().set_seconds(
        absl::ToUnixSeconds(Must(ParseDate(date, absl::UTCTimeZone()))));
  const auto reasons = server::ReasonsToKeep(snapshots, keep, absl::Now(), zone);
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

TEST(Retention, DaysAreLocal) {
  pb::Retention keep;
  keep.set_daily(5);
  const std::vector<std::string> dates = {"2024-12-01", "2025-01-01 20:00", "2025-01-01 23:30"};
  EXPECT_EQ(Kept(dates, keep).size(), 2);
  EXPECT_EQ(Kept(dates, keep, absl::FixedTimeZone(3600)).size(), 3);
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

TEST(Retention, MountsLeaveRoomForEachOtherAndTheAdmin) {
  pb::Snapshot snapshot;
  snapshot.add_ancestors(7);
  std::vector<pb::Snapshot> all(999, snapshot);
  Must(server::CheckRoomForMount(all, Scope{7}));
  all.push_back(snapshot);
  EXPECT_THAT(server::CheckRoomForMount(all, Scope{7}),
              FailsWith(Code::kResourceExhausted, "1000"));
  Must(server::CheckRoomForMount(all, Scope{8}));
  Must(server::CheckRoomForMount(all, Scope{}));
  all.resize(5000);
  EXPECT_THAT(server::CheckRoomForMount(all, Scope{}), FailsWith(Code::kResourceExhausted, "5000"));
}

}  // namespace
}  // namespace evenfs::test
