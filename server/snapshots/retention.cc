#include "server/snapshots/retention.h"

#include <map>
#include <set>

#include "common/text/local_time.h"

namespace evenfs::server {

bool KeepsAny(const pb::Retention& keep) { return keep.ByteSizeLong() > 0; }

DateRange DateOf(const pb::ListSnapshotsResponse& list) {
  if (list.latest_seconds() == 0) return CautiousNow();
  return {absl::FromUnixSeconds(list.earliest_seconds()),
          absl::FromUnixSeconds(list.latest_seconds()), absl::FromUnixSeconds(list.wall_seconds())};
}

bool IsNewArrival(const pb::Snapshot& snapshot, const DateRange& now) {
  return snapshot.origin().kept_until_seconds() > absl::ToUnixSeconds(now.earliest);
}

namespace {

bool IsSecondRate(const pb::Snapshot& snapshot) {
  return snapshot.incomplete() || snapshot.origin().is_backdated();
}

std::vector<std::vector<std::string>> JudgeTogether(std::span<const pb::Snapshot> snapshots,
                                                    const pb::Retention& keep,
                                                    const DateRange& now) {
  const size_t past = std::ranges::count_if(snapshots, [&](const pb::Snapshot& each) {
    return each.seconds() <= absl::ToUnixSeconds(now.wall);
  });
  // Maps a snapshot's index to a number that is the same for all snapshots in one period.
  using Period = std::function<int64_t(size_t)>;
  const auto local = [&](size_t i) { return LocalTimeOf(snapshots[i].seconds()); };
  const std::vector<std::tuple<const char*, uint32_t, Period>> rules = {
      {"last", keep.last(), [](size_t i) { return static_cast<int64_t>(i); }},
      // An hour is identified by the moment it began, because a local hour repeats when the clocks
      // go back.
      {"hourly", keep.hourly(),
       [&](size_t i) {
         return snapshots[i].seconds() - (local(i) - absl::CivilSecond(absl::CivilHour(local(i))));
       }},
      {"daily", keep.daily(),
       [&](size_t i) { return absl::CivilDay(local(i)) - absl::CivilDay(); }},
      {"weekly", keep.weekly(),
       [&](size_t i) {
         return absl::NextWeekday(absl::CivilDay(local(i)), absl::Weekday::monday) -
                absl::CivilDay();
       }},
      {"monthly", keep.monthly(),
       [&](size_t i) { return absl::CivilMonth(local(i)) - absl::CivilMonth(); }},
      {"yearly", keep.yearly(), [&](size_t i) { return local(i).year(); }}};

  std::vector<std::vector<std::string>> reasons(snapshots.size());
  for (const auto& [name, count, period_of] : rules) {
    std::map<std::string, std::set<int64_t>> periods;  // By path.
    for (size_t i = past; i-- > 0;) {
      std::set<int64_t>& kept = periods[snapshots[i].path()];
      if (kept.size() < count && kept.insert(period_of(i)).second) reasons[i].emplace_back(name);
    }
    // If there are fewer than `count` periods, the oldest snapshot is kept as well, as in restic
    // and borg.
    for (size_t i = 0; i < past; ++i) {
      const auto first = periods.extract(snapshots[i].path());
      if (first && first.mapped().size() < count && reasons[i].empty())
        reasons[i].emplace_back("oldest");
    }
  }
  for (size_t i = 0; i < snapshots.size(); ++i) {
    if (i >= past) reasons[i].emplace_back("future");
    if (snapshots[i].locked_until_seconds() > absl::ToUnixSeconds(now.earliest))
      reasons[i].emplace_back("locked");
    if (IsNewArrival(snapshots[i], now)) reasons[i].emplace_back("new arrival");
    if (!KeepsAny(keep)) reasons[i].emplace_back("no rule");
  }
  return reasons;
}

}  // namespace

std::vector<std::vector<std::string>> ReasonsToKeep(std::span<const pb::Snapshot> snapshots,
                                                    const pb::Retention& keep,
                                                    const DateRange& now) {
  std::vector<pb::Snapshot> complete;
  std::ranges::remove_copy_if(snapshots, std::back_inserter(complete), IsSecondRate);
  auto among_complete = JudgeTogether(complete, keep, now);
  auto reasons = JudgeTogether(snapshots, keep, now);
  for (size_t i = 0, next = 0; i < snapshots.size(); ++i) {
    if (!IsSecondRate(snapshots[i])) reasons[i] = std::move(among_complete[next++]);
  }
  return reasons;
}

}  // namespace evenfs::server
