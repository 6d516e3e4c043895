#include <spdlog/spdlog.h>

#include <iostream>

#include "common/text/dates.h"
#include "common/text/quantities.h"
#include "tools/cli/table.h"
#include "tools/flags/snapshot_flags.h"
#include "tools/flags/subject.h"
#include "tools/report/policies.h"
#include "tools/report/snapshots.h"
#include "tools/verbs/snapshot/snapshotting.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {

namespace {

struct PolicySetFlags {
  std::string path;
  std::optional<std::string> expect;
  KeepFlags keep;
  bool keep_all = false;
  std::optional<std::string> max_lock;
  std::optional<std::string> max_snapshots;
  bool dry_run = false;
  AdminFlags admin;
};

absl::StatusOr<pb::SetPolicyRequest> ParsePolicy(const PolicySetFlags& flags) {
  constexpr int64_t kRemove = -1;
  const auto is_none = [](const std::string& text) { return Normalize(text) == "none"; };
  pb::SetPolicyRequest request;
  if (flags.expect) {
    ASSIGN_OR_RETURN(const int64_t seconds,
                     is_none(*flags.expect) ? kRemove : ParseSecondsFlag("--expect", flags.expect));
    request.set_expect_seconds(seconds);
  }
  if (flags.max_lock && (is_none(*flags.max_lock) || Normalize(*flags.max_lock) == "0")) {
    request.set_max_lock_seconds(is_none(*flags.max_lock) ? kRemove : 0);
  } else if (flags.max_lock) {
    ASSIGN_OR_RETURN(const int64_t seconds, ParseLockFlag("--max-lock", flags.max_lock));
    request.set_max_lock_seconds(seconds);
  }
  if (flags.max_snapshots && is_none(*flags.max_snapshots)) {
    request.set_max_snapshots(kRemove);
  } else if (flags.max_snapshots) {
    const absl::StatusOr<uint32_t> count = ParseCount(Normalize(*flags.max_snapshots));
    RETURN_IF_ERROR(Annotate(count.status(), "--max-snapshots"));
    if (*count == 0)
      return absl::InvalidArgumentError("with --max-snapshots 0, every backup would fail");
    request.set_max_snapshots(*count);
  }
  ASSIGN_OR_RETURN(const auto keep, flags.keep.ParseGiven());
  if (keep && flags.keep_all)
    return absl::InvalidArgumentError("--keep-all goes with no other --keep flag");
  if (keep) *request.mutable_keep() = *keep;
  request.set_keep_all(flags.keep_all);
  if (request.ByteSizeLong() > 0) return request;
  return absl::InvalidArgumentError("give a setting, like --expect 26h or --keep-daily 7");
}

std::string PrunedText(const pb::SetPolicyResponse& response, bool dry_run) {
  std::vector<std::vector<std::string>> rows = {{"NAME", "OF", "TAKEN"}};
  for (const pb::Snapshot& snapshot : response.pruned())
    rows.push_back({snapshot.name(), snapshot.path(), FormatDate(snapshot.seconds())});
  const std::string count = CountOf(response.pruned_size(), "snapshot");
  const std::string table = rows.size() == 1 ? "" : "\n" + FormatTable("lll", rows);
  if (dry_run) return table + fmt::format("It would delete {}. Nothing was changed.\n", count);
  return table.empty() ? "" : table + fmt::format("Deleted {}.\n", count);
}

absl::StatusOr<ExitCode> RunPolicySet(PolicySetFlags& flags) {
  ASSIGN_OR_RETURN(pb::SetPolicyRequest request, ParsePolicy(flags));
  request.set_dry_run(flags.dry_run);
  ASSIGN_OR_RETURN(*request.mutable_directory(), FindPlace(flags.path, flags.admin));
  ASSIGN_OR_RETURN(const auto response, flags.admin.Ask(request, absl::InfiniteDuration()));
  WarnOfBackup(response.backup_problem());
  pb::Retention periods = response.status().policy().keep();
  periods.clear_last();
  if (response.status().policy().keep().last() > 0 && periods.ByteSizeLong() == 0) {
    spdlog::warn(
        "with only --keep-last, a client that takes many snapshots pushes all older ones out; add "
        "a rule like --keep-daily 7");
  }
  if (!flags.dry_run && !response.pruned().empty()) AwaitMountCaches();
  Json json = {{"dry_run", flags.dry_run},
               {"policy", PolicyJson(response.status())},
               {"deleted", Json::array()}};
  for (const pb::Snapshot& snapshot : response.pruned())
    json["deleted"].push_back(SnapshotJson(snapshot));
  pb::ListPoliciesResponse one;
  *one.add_policies() = response.status();
  std::cout << (flags.admin.json ? Dump(json)
                                 : PoliciesText(one) + PrunedText(response, flags.dry_run));
  return ExitCode::kDone;
}

}  // namespace

void AddPolicySet(const Command& parent) {
  const Command command = parent.Verb(
      "set", "Say how often a directory is backed up, and which snapshots to keep",
      fmt::format("The server prunes the snapshots of the directory and of those below it, at once "
                  "and from then on.\nA setting that is not given stays as it is, and 'none' takes "
                  "one away.\n{}\nExample:\n  evenfs policy set /mnt/backup/web --expect 26h "
                  "--keep-daily 14 --keep-monthly 12 --max-lock 30d",
                  kSubjectHelp));
  auto flags = std::make_shared<PolicySetFlags>();
  command.Required("PATH", "", flags->path, "A directory");
  command.Optional("--expect", "TIME", flags->expect,
                   "A backup is overdue this long after the last, like 26h");
  flags->keep.AddTo(command);
  command.Flag("--keep-all", flags->keep_all, "Take this policy's --keep rules away");
  command.Optional("--max-lock", "TIME", flags->max_lock,
                   "The longest lock that a mount token may set, or 0");
  command.Optional("--max-snapshots", "N", flags->max_snapshots,
                   "The most snapshots that each mount token may have");
  command.Flag("--dry-run", flags->dry_run, "Only show what would be deleted");
  flags->admin.AddWithoutPath(command);
  command.OnRun([flags] { return RunPolicySet(*flags); });
}

}  // namespace evenfs::tools
