#include "server/snapshots/allowances.h"

#include "common/text/quantities.h"
#include "common/text/volume_path.h"

namespace evenfs::server {

namespace {

constexpr int64_t kDefaultMaxLockSeconds = int64_t{366} * 24 * 3600;

struct ClientLimits {
  int64_t lock_seconds = kDefaultMaxLockSeconds;
  uint64_t snapshots = kMaxSnapshotsForClient;
};

ClientLimits LimitsFor(std::span<const pb::Policy> policies, const std::string& path) {
  ClientLimits limits;
  int64_t strictest_lock = INT64_MAX;
  for (const pb::Policy& policy : policies) {
    const bool governs = IsAtOrBelow(path, policy.path());
    if (!governs && !IsAtOrBelow(policy.path(), path)) continue;
    if (policy.has_max_snapshots())
      limits.snapshots = std::min<uint64_t>(limits.snapshots, policy.max_snapshots());
    if (!policy.has_max_lock_seconds()) continue;
    strictest_lock = std::min(strictest_lock, policy.max_lock_seconds());
    if (governs) limits.lock_seconds = INT64_MAX;  // Such a policy may also raise the default.
  }
  limits.lock_seconds = std::min(limits.lock_seconds, strictest_lock);
  return limits;
}

}  // namespace

int64_t MaxLockSeconds(std::span<const pb::Policy> policies, const std::string& path) {
  return LimitsFor(policies, path).lock_seconds;
}

absl::Status CheckAllowance(const SnapshotCatalog& catalog, std::span<const pb::Policy> policies,
                            const pb::Snapshot& snapshot, int64_t lock_seconds) {
  const bool by_client = !snapshot.client().empty();
  if (const uint64_t limit = by_client ? kMaxSnapshotsForClients : kMaxSnapshots;
      catalog.all().size() >= limit) {
    return Error(Code::kResourceExhausted,
                 "the volume has {} snapshots; have an admin run 'evenfs snapshot prune'", limit);
  }
  if (!by_client) return absl::OkStatus();
  const ClientLimits limits = LimitsFor(policies, snapshot.path());
  if (lock_seconds > limits.lock_seconds) {
    return Error(Code::kPermissionDenied, "here a lock of over {} needs an admin token",
                 HumanDuration(absl::Seconds(limits.lock_seconds)));
  }
  const auto own = catalog.by_client().find(snapshot.client());
  if ((own == catalog.by_client().end() ? 0 : own->second.size()) < limits.snapshots)
    return absl::OkStatus();
  return Error(Code::kResourceExhausted,
               "this token has used up its allowance of {}; have an admin prune them, or set a "
               "policy that does",
               CountOf(limits.snapshots, "snapshot"));
}

std::vector<pb::Allowance> FindLowAllowances(const SnapshotCatalog& catalog,
                                             std::span<const pb::Policy> policies) {
  std::vector<pb::Allowance> low;
  const auto add_if_low = [&](std::string_view client, uint64_t used, uint64_t limit) {
    if (10 * used < 9 * limit) return;
    pb::Allowance& allowance = low.emplace_back();
    allowance.set_client(std::string(client));
    allowance.set_used(used);
    allowance.set_limit(limit);
  };
  add_if_low("", catalog.all().size(), kMaxSnapshotsForClients);
  for (const auto& [client, snapshots] : catalog.by_client())
    add_if_low(client, snapshots.size(), LimitsFor(policies, snapshots.back()->path()).snapshots);
  return low;
}

}  // namespace evenfs::server
