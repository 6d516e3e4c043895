#include "tools/report/policies.h"

#include "common/text/dates.h"
#include "common/text/quantities.h"
#include "tools/cli/table.h"
#include "tools/report/snapshots.h"

namespace evenfs::tools {

namespace {

template <typename Value>
Json OrNull(bool present, Value value) {
  return present ? Json(value) : Json();
}

std::string SecondsText(bool present, int64_t seconds) {
  return present ? HumanDuration(absl::Seconds(seconds)) : "-";
}

}  // namespace

Json PolicyJson(const pb::PolicyStatus& status) {
  const pb::Policy& policy = status.policy();
  return {{"path", Printable(policy.path())},
          {"expect_seconds", policy.expect_seconds()},
          {"keep", RetentionJson(policy.keep())},
          {"max_lock_seconds", OrNull(policy.has_max_lock_seconds(), policy.max_lock_seconds())},
          {"max_snapshots", OrNull(policy.has_max_snapshots(), policy.max_snapshots())},
          {"last_backup_time", policy.last_backup().seconds()},
          {"overdue", status.overdue()}};
}

std::string PoliciesText(const pb::ListPoliciesResponse& list) {
  if (list.policies().empty()) return "There are no policies.\n";
  std::vector<std::vector<std::string>> rows = {
      {"DIRECTORY", "EXPECTS", "LAST BACKUP", "MAX LOCK", "MAX SNAPSHOTS", "KEEPS"}};
  for (const pb::PolicyStatus& status : list.policies()) {
    const pb::Policy& policy = status.policy();
    rows.push_back({policy.path(),
                    SecondsText(policy.expect_seconds() > 0, policy.expect_seconds()),
                    Ago(policy.last_backup().seconds()) + (status.overdue() ? ", overdue" : ""),
                    SecondsText(policy.has_max_lock_seconds(), policy.max_lock_seconds()),
                    policy.has_max_snapshots() ? std::to_string(policy.max_snapshots()) : "-",
                    RetentionText(policy.keep())});
  }
  return FormatTable("lrlrrl", rows);
}

Json BackupArray(const pb::GetStatusResponse& status) {
  Json backups = Json::array();
  for (const pb::BackupStatus& backup : status.backups()) {
    const pb::LastBackup& last = backup.last();
    backups.push_back({{"path", Printable(backup.path())},
                       {"last_backup_time", last.seconds()},
                       {"logical_bytes", OrNull(last.has_logical_bytes(), last.logical_bytes())},
                       {"added_bytes", OrNull(last.has_added_bytes(), last.added_bytes())},
                       {"expect_seconds", backup.expect_seconds()},
                       {"overdue", backup.overdue()}});
  }
  return backups;
}

std::vector<std::string> BackupCells(const pb::BackupStatus& backup, absl::Time now) {
  const pb::LastBackup& last = backup.last();
  const char* punctual = backup.expect_seconds() > 0 ? "on time" : "-";
  return {backup.path(), Ago(last.seconds(), now),
          last.has_logical_bytes() ? FormatSize(last.logical_bytes()) : "-",
          last.has_added_bytes() ? FormatSize(last.added_bytes()) : "-",
          backup.overdue() ? "overdue" : punctual};
}

std::string BackupsText(const pb::GetStatusResponse& status) {
  std::vector<std::vector<std::string>> rows = {
      {"DIRECTORY", "LAST BACKUP", "SIZE", "ADDED", "STATE"}};
  for (const pb::BackupStatus& backup : status.backups())
    rows.push_back(BackupCells(backup, WallNow()));
  return rows.size() == 1 ? "" : "\n" + FormatTable("llrrl", rows);
}

}  // namespace evenfs::tools
