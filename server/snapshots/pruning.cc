#include "server/snapshots/pruning.h"

#include <ranges>
#include <set>

#include "common/base/deadline.h"
#include "common/text/quantities.h"
#include "common/text/volume_path.h"
#include "server/namespace/snapshot_directory.h"
#include "server/snapshots/lifecycle.h"
#include "server/snapshots/policies.h"
#include "server/snapshots/retention.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {

namespace {

class PruningRules {
 public:
  static absl::StatusOr<PruningRules> Read(const Reader& reader,
                                           std::span<const pb::Policy> policies) {
    PruningRules rules;
    ASSIGN_OR_RETURN(const auto counters,
                     reader.Require<pb::VolumeCounters>(keys::kVolumeCounters));
    if (!counters.salvaged()) rules.policies_.assign(policies.begin(), policies.end());
    ASSIGN_OR_RETURN(const auto schedules, ReadSchedules(reader));
    for (const pb::Schedule& schedule : schedules) {
      if (KeepsAny(schedule.keep())) rules.pruning_schedules_.insert(schedule.name());
    }
    return rules;
  }

  void RemovePolicy(const std::string& path) {
    std::erase_if(policies_, [&](const pb::Policy& policy) { return policy.path() == path; });
  }
  void RemoveSchedule(const std::string& name) { pruning_schedules_.erase(name); }

  std::vector<pb::Snapshot> FindAllUnkept(const SnapshotCatalog& catalog,
                                          const DateRange& now) const {
    std::vector<pb::Snapshot> unkept;
    for (const auto& [path, snapshots] : catalog.by_path())
      std::ranges::move(FindUnkept(snapshots, now), std::back_inserter(unkept));
    return unkept;
  }

  // The snapshots must be of one path, and oldest first.
  std::vector<pb::Snapshot> FindUnkept(const SnapshotCatalog::List& snapshots,
                                       const DateRange& now) const {
    if (snapshots.empty()) return {};
    const auto nearest_first = policies_ | std::views::reverse;
    const auto policy = std::ranges::find_if(nearest_first, [&](const pb::Policy& each) {
      return IsAtOrBelow(snapshots[0]->path(), each.path());
    });
    if (policy == nearest_first.end() || !KeepsAny(policy->keep())) return {};
    std::vector<pb::Snapshot> judged;
    for (const pb::Snapshot* snapshot : snapshots) {
      if (!pruning_schedules_.contains(snapshot->schedule())) judged.push_back(*snapshot);
    }
    const auto reasons = ReasonsToKeep(judged, policy->keep(), now);
    std::vector<pb::Snapshot> unkept;
    for (size_t i = 0; i < judged.size(); ++i) {
      if (reasons[i].empty()) unkept.push_back(std::move(judged[i]));
    }
    return unkept;
  }

 private:
  std::vector<pb::Policy> policies_;
  std::set<std::string> pruning_schedules_;
};

// Judges the snapshots again, since any of them or a policy may have changed, and deletes some.
// Returns whether more are left to delete. A snapshot that has been taken meanwhile could not save
// an older one.
absl::StatusOr<bool> PruneSome(Transaction& transaction, const SnapshotCatalog::List& listed) {
  constexpr size_t kSnapshotsInCommit = 1000;
  std::vector<pb::Snapshot> records;
  for (const pb::Snapshot* each : listed) {
    ASSIGN_OR_RETURN(auto record,
                     transaction.Find<pb::Snapshot>(keys::Snapshot(InodeId{each->root()})));
    if (record) records.push_back(*std::move(record));
  }
  SnapshotCatalog::List current;
  for (const pb::Snapshot& record : records) current.push_back(&record);
  ASSIGN_OR_RETURN(const auto policies, ReadPolicies(transaction));
  ASSIGN_OR_RETURN(const PruningRules rules, PruningRules::Read(transaction, policies));
  const std::vector<pb::Snapshot> unkept = rules.FindUnkept(current, transaction.now());
  for (const pb::Snapshot& snapshot : unkept | std::views::take(kSnapshotsInCommit))
    RETURN_IF_ERROR(DeleteSnapshot(transaction, InodeId{snapshot.root()}));
  return unkept.size() > kSnapshotsInCommit;
}

absl::Status CheckNothingMoreIsPruned(const Reader& reader, const DateRange& now,
                                      const std::function<void(PruningRules&)>& change) {
  ASSIGN_OR_RETURN(const auto policies, ReadPolicies(reader));
  if (policies.empty()) return absl::OkStatus();
  ASSIGN_OR_RETURN(const auto catalog, SnapshotCatalog::Of(reader));
  ASSIGN_OR_RETURN(PruningRules rules, PruningRules::Read(reader, policies));
  std::set<uint64_t> anyway;
  for (const pb::Snapshot& each : rules.FindAllUnkept(*catalog, now)) anyway.insert(each.root());
  change(rules);
  std::vector<pb::Snapshot> more = rules.FindAllUnkept(*catalog, now);
  std::erase_if(more, [&](const pb::Snapshot& each) { return anyway.contains(each.root()); });
  if (more.empty()) return absl::OkStatus();
  return Error(Code::kFailedPrecondition,
               "a policy would then delete {}, such as {}; first prune them yourself, or make that "
               "policy keep them",
               CountOf(more.size(), "snapshot"), more[0].name());
}

}  // namespace

absl::StatusOr<std::vector<pb::Snapshot>> FindPrunable(const Reader& reader, const DateRange& now,
                                                       std::span<const pb::Policy> policies) {
  ASSIGN_OR_RETURN(const auto catalog, SnapshotCatalog::Of(reader));
  ASSIGN_OR_RETURN(const PruningRules rules, PruningRules::Read(reader, policies));
  return rules.FindAllUnkept(*catalog, now);
}

absl::StatusOr<std::vector<pb::Snapshot>> FindPrunableIn(const SnapshotCatalog& catalog,
                                                         const Reader& reader,
                                                         const DateRange& now) {
  ASSIGN_OR_RETURN(const auto policies, ReadPolicies(reader));
  ASSIGN_OR_RETURN(const PruningRules rules, PruningRules::Read(reader, policies));
  return rules.FindAllUnkept(catalog, now);
}

absl::Status CheckPolicyCanGo(const Reader& reader, const DateRange& now, const std::string& path) {
  return CheckNothingMoreIsPruned(reader, now,
                                  [&](PruningRules& rules) { rules.RemovePolicy(path); });
}

absl::Status CheckScheduleCanGo(const Reader& reader, const DateRange& now,
                                const std::string& name) {
  return CheckNothingMoreIsPruned(reader, now,
                                  [&](PruningRules& rules) { rules.RemoveSchedule(name); });
}

absl::Status PruneByPolicies(Metadata& metadata, const std::function<bool()>& cancelled) {
  const std::unique_ptr<Reader> view = metadata.Snapshot();
  ASSIGN_OR_RETURN(const auto policies, ReadPolicies(*view));
  if (policies.empty()) return absl::OkStatus();
  ASSIGN_OR_RETURN(const auto catalog, SnapshotCatalog::Of(*view));
  ASSIGN_OR_RETURN(const PruningRules rules, PruningRules::Read(*view, policies));
  for (const SnapshotCatalog::List& snapshots : catalog->by_path() | std::views::values) {
    for (bool more = !rules.FindUnkept(snapshots, metadata.now()).empty(); more;) {
      RETURN_IF_ERROR(Deadline(absl::InfiniteDuration(), cancelled).Check());
      RETURN_IF_ERROR(metadata.Commit([&](Transaction& transaction) {
        ASSIGN_OR_RETURN(more, PruneSome(transaction, snapshots));
        return absl::OkStatus();
      }));
    }
  }
  return absl::OkStatus();
}

}  // namespace evenfs::server
