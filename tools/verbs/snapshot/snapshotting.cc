#include "tools/verbs/snapshot/snapshotting.h"

#include <iostream>
#include <set>

#include "spdlog/spdlog.h"
#include "tools/flags/subject.h"
#include "tools/report/snapshots.h"

namespace evenfs::tools {

absl::StatusOr<pb::ListSnapshotsResponse> ListSnapshots(AdminFlags& admin) {
  pb::ListSnapshotsRequest request;
  if (admin.path) {
    ASSIGN_OR_RETURN(*request.mutable_within(), FindSubject(std::string(*admin.path), admin));
  }
  return admin.Ask(request, absl::Minutes(1));
}

absl::StatusOr<ExitCode> ShowSnapshots(const AdminFlags& admin,
                                       const pb::ListSnapshotsResponse& list) {
  std::cout << (admin.json ? SnapshotsJson(list) : SnapshotsText(list));
  return ExitCode::kDone;
}

absl::Status DeleteSnapshots(const AdminFlags& admin, std::span<const pb::Snapshot> snapshots) {
  for (const pb::Snapshot& snapshot : snapshots) {
    pb::DeleteSnapshotRequest request;
    request.set_root(snapshot.root());
    RETURN_IF_ERROR(admin.Ask(request, absl::Minutes(1)).status());
  }
  // A purge gives a snapshot a new root, and the server knows only the first and the current one.
  std::set<uint64_t> first_roots;
  for (const pb::Snapshot& snapshot : snapshots) first_roots.insert(snapshot.first_root());
  first_roots.erase(0);
  ASSIGN_OR_RETURN(const auto left, first_roots.empty()
                                        ? pb::ListSnapshotsResponse()
                                        : admin.Ask(pb::ListSnapshotsRequest(), absl::Minutes(1)));
  for (const pb::Snapshot& snapshot : left.snapshots()) {
    if (!first_roots.contains(snapshot.first_root())) continue;
    pb::DeleteSnapshotRequest request;
    request.set_root(snapshot.first_root());
    RETURN_IF_ERROR(admin.Ask(request, absl::Minutes(1)).status());
  }
  if (!snapshots.empty()) AwaitMountCaches();
  return absl::OkStatus();
}

void AwaitMountCaches() {
  // How long a mount's kernel may keep a snapshot's directory entry in its cache.
  constexpr absl::Duration kKernelCacheExpiry = absl::Milliseconds(1100);
  absl::SleepFor(kKernelCacheExpiry);
}

void WarnOfBackup(const std::string& backup_problem) {
  if (!backup_problem.empty())
    spdlog::warn("for now that is only on the metadata disk: {}", backup_problem);
}

ExitCode ShowSnapshot(const AdminFlags& admin, const pb::Snapshot& snapshot,
                      const std::string& backup_problem) {
  WarnOfBackup(backup_problem);
  pb::ListSnapshotsResponse one;
  *one.add_snapshots() = snapshot;
  std::cout << (admin.json ? Dump(SnapshotJson(snapshot)) : SnapshotsText(one));
  return ExitCode::kDone;
}

}  // namespace evenfs::tools
