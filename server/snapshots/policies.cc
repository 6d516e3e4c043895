#include "server/snapshots/policies.h"

#include <ranges>

#include "common/base/clock.h"
#include "server/snapshots/allowances.h"
#include "server/snapshots/retention.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {

namespace {

std::optional<pb::LastBackup> LastAmong(std::span<const pb::Snapshot* const> snapshots) {
  for (const pb::Snapshot* snapshot : snapshots | std::views::reverse) {
    if (CountsAsBackup(*snapshot) && snapshot->seconds() <= SecondsNow())
      return AsBackup(*snapshot);
  }
  return std::nullopt;
}

absl::Status ReviseLimits(const pb::SetPolicyRequest& request, pb::Policy& policy) {
  if (std::max(request.expect_seconds(), request.max_lock_seconds()) > kCenturySeconds)
    return absl::InvalidArgumentError("the times in a policy may be 100 years at most");
  if (request.has_expect_seconds()) {
    if (policy.expect_seconds() == 0) policy.set_expecting_since_seconds(SecondsNow());
    policy.set_expect_seconds(std::max<int64_t>(request.expect_seconds(), 0));
  }
  if (request.has_max_lock_seconds()) policy.set_max_lock_seconds(request.max_lock_seconds());
  if (request.max_lock_seconds() < 0) policy.clear_max_lock_seconds();
  if (std::cmp_greater(request.max_snapshots(), kMaxSnapshotsForClient))
    return Error(Code::kInvalidArgument, "--max-snapshots may be {} at most",
                 kMaxSnapshotsForClient);
  if (request.has_max_snapshots())
    policy.set_max_snapshots(static_cast<uint32_t>(request.max_snapshots()));
  if (request.max_snapshots() < 0) policy.clear_max_snapshots();
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<std::vector<pb::Policy>> ReadPolicies(const Reader& reader) {
  return reader.All<pb::Policy>(keys::kAllPolicies);
}

absl::StatusOr<pb::Policy> RevisePolicy(const Reader& reader, const std::string& path,
                                        const pb::SetPolicyRequest& request) {
  ASSIGN_OR_RETURN(const auto all, ReadPolicies(reader));
  const auto found = std::ranges::find(all, path, &pb::Policy::path);
  if (found == all.end() && all.size() >= kMaxPolicies)
    return Error(Code::kResourceExhausted, "a volume may have {} policies at most", kMaxPolicies);
  pb::Policy policy = found == all.end() ? pb::Policy() : *found;
  policy.set_path(path);
  RETURN_IF_ERROR(ReviseLimits(request, policy));
  if (request.keep_all()) policy.clear_keep();
  if (request.has_keep()) {
    CHECK(policy.mutable_keep()->MergeFromString(request.keep().SerializeAsString()));
    policy.mutable_keep()->DiscardUnknownFields();
    if (!KeepsAny(policy.keep()))
      return absl::InvalidArgumentError(
          "that policy would keep no snapshot; give a rule like --keep-daily 7, or --keep-all");
  }
  const pb::Retention& keep = policy.keep();
  if (const uint64_t kept = uint64_t{keep.last()} + keep.hourly() + keep.daily() + keep.weekly() +
                            keep.monthly() + keep.yearly();
      policy.has_max_snapshots() && policy.max_snapshots() <= kept) {
    return Error(Code::kInvalidArgument,
                 "the policy may keep {} snapshots, so --max-snapshots must be more, or it would "
                 "refuse the next backup",
                 kept);
  }
  if (policy.has_last_backup()) return policy;
  ASSIGN_OR_RETURN(const auto catalog, SnapshotCatalog::Of(reader));
  if (const auto last = LastAmong(catalog->OfPath(path))) *policy.mutable_last_backup() = *last;
  return policy;
}

absl::Status NoteBackup(Transaction& transaction, const std::string& path,
                        const pb::LastBackup& backup) {
  ASSIGN_OR_RETURN(auto policy, transaction.Find<pb::Policy>(keys::Policy(path)));
  if (!policy) return absl::OkStatus();
  const int64_t last = policy->last_backup().seconds();
  if (last > backup.seconds() && last <= SecondsNow()) return absl::OkStatus();
  *policy->mutable_last_backup() = backup;
  transaction.Put(keys::Policy(path), *policy);
  return absl::OkStatus();
}

pb::LastBackup AsBackup(const pb::Snapshot& snapshot) {
  pb::LastBackup backup;
  backup.set_seconds(snapshot.seconds());
  backup.set_logical_bytes(snapshot.logical_bytes());
  if (snapshot.has_added_bytes()) backup.set_added_bytes(snapshot.added_bytes());
  return backup;
}

// A date far in the future came from a clock that was ahead, and proves nothing.
bool IsOverdue(const pb::Policy& policy) {
  const int64_t since =
      policy.has_last_backup() ? policy.last_backup().seconds() : policy.expecting_since_seconds();
  return policy.expect_seconds() > 0 && std::abs(SecondsNow() - since) > policy.expect_seconds();
}

void DescribeBackups(std::span<const pb::Policy> policies, const SnapshotCatalog* catalog,
                     pb::GetStatusResponse& status) {
  constexpr int kMaxDirectories = 2000;
  for (const pb::Policy& policy : policies) {
    pb::BackupStatus& backup = *status.add_backups();
    backup.set_path(policy.path());
    if (policy.has_last_backup()) *backup.mutable_last() = policy.last_backup();
    backup.set_expect_seconds(policy.expect_seconds());
    backup.set_overdue(IsOverdue(policy));
  }
  if (catalog == nullptr) return;
  for (const auto& [path, snapshots] : catalog->by_path()) {
    if (status.backups_size() >= kMaxDirectories) break;
    const auto last = LastAmong(snapshots);
    if (!last || std::ranges::binary_search(policies, path, {}, &pb::Policy::path)) continue;
    pb::BackupStatus& backup = *status.add_backups();
    backup.set_path(std::string(path));
    *backup.mutable_last() = *last;
  }
  std::ranges::sort(*status.mutable_backups(), {}, &pb::BackupStatus::path);
}

}  // namespace evenfs::server
