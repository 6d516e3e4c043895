#include "tools/report/snapshots.h"

#include "absl/strings/str_join.h"
#include "common/text/dates.h"
#include "common/text/quantities.h"
#include "common/text/text.h"
#include "server/snapshots/retention.h"
#include "tools/cli/table.h"

namespace evenfs::tools {
namespace {

std::string SchedulesText(const pb::ListSnapshotsResponse& list) {
  if (list.schedules().empty()) return "";
  std::vector<std::vector<std::string>> rows = {
      {"SCHEDULE", "OF", "EVERY", "NEXT", "LOCKS FOR", "KEEPS"}};
  std::string notes;
  for (const pb::Schedule& schedule : list.schedules()) {
    rows.push_back(
        {schedule.name(), schedule.path(), HumanDuration(absl::Seconds(schedule.every_seconds())),
         FormatDate(schedule.next_seconds()),
         schedule.lock_seconds() == 0 ? "-" : HumanDuration(absl::Seconds(schedule.lock_seconds())),
         RetentionText(schedule.keep())});
    if (!schedule.problem().empty())
      notes += PrintableLine(schedule.name() + " is failing: " + schedule.problem());
  }
  return "\n" + FormatTable("llrlrl", rows) + notes;
}

}  // namespace

Json SnapshotJson(const pb::Snapshot& snapshot) {
  return {{"name", snapshot.name()},
          {"path", Printable(snapshot.path())},
          {"time", snapshot.seconds()},
          {"locked_until_time", snapshot.locked_until_seconds()},
          {"inodes", snapshot.inodes()},
          {"logical_bytes", snapshot.logical_bytes()},
          {"schedule", snapshot.schedule()},
          {"incomplete", snapshot.incomplete()},
          {"added_bytes", snapshot.has_added_bytes() ? Json(snapshot.added_bytes()) : Json()},
          {"origin_volume", Printable(snapshot.origin().volume())},
          {"kept_until_time", snapshot.origin().kept_until_seconds()}};
}

Json LabelJson(const pb::SnapshotLabel& snapshot) {
  return {{"name", snapshot.name()}, {"time", snapshot.seconds()}};
}

Json RetentionJson(const pb::Retention& keep) {
  return {{"last", keep.last()},     {"hourly", keep.hourly()},   {"daily", keep.daily()},
          {"weekly", keep.weekly()}, {"monthly", keep.monthly()}, {"yearly", keep.yearly()}};
}

std::string RetentionText(const pb::Retention& keep) {
  std::vector<std::string> rules;
  const Json counts = RetentionJson(keep);
  for (const auto& [rule, count] : counts.items()) {
    if (count != 0) rules.push_back(fmt::format("{} {}", count.get<uint32_t>(), rule));
  }
  return rules.empty() ? "all" : absl::StrJoin(rules, ", ");
}

Json ScheduleJson(const pb::Schedule& schedule) {
  return {{"name", schedule.name()},
          {"path", Printable(schedule.path())},
          {"every_seconds", schedule.every_seconds()},
          {"next_time", schedule.next_seconds()},
          {"lock_seconds", schedule.lock_seconds()},
          {"keep", RetentionJson(schedule.keep())},
          {"problem", Printable(schedule.problem())}};
}

std::string SnapshotsJson(const pb::ListSnapshotsResponse& list) {
  Json all = {{"snapshots", Json::array()}, {"schedules", Json::array()}};
  for (const pb::Snapshot& snapshot : list.snapshots())
    all["snapshots"].push_back(SnapshotJson(snapshot));
  for (const pb::Schedule& schedule : list.schedules())
    all["schedules"].push_back(ScheduleJson(schedule));
  return Dump(all);
}

std::string SnapshotsText(const pb::ListSnapshotsResponse& list) {
  std::vector<std::vector<std::string>> rows = {{"NAME", "OF", "TAKEN", "SIZE", "LOCKED UNTIL"}};
  std::string notes;
  for (const pb::Snapshot& snapshot : list.snapshots()) {
    if (snapshot.incomplete())
      notes += PrintableLine(snapshot.name() + " is incomplete: a backup in it had not finished.");
    const bool locked =
        snapshot.locked_until_seconds() > absl::ToUnixSeconds(server::DateOf(list).earliest);
    rows.push_back({snapshot.name(), snapshot.path(), FormatDate(snapshot.seconds()),
                    FormatSize(snapshot.logical_bytes()),
                    locked ? FormatDate(snapshot.locked_until_seconds()) : "-"});
  }
  return (rows.size() == 1 ? "There are no snapshots.\n" : FormatTable("lllrl", rows)) + notes +
         SchedulesText(list);
}

}  // namespace evenfs::tools
