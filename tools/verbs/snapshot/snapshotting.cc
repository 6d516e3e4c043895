#include "tools/verbs/snapshot/snapshotting.h"

#include <iostream>

#include "spdlog/spdlog.h"
#include "tools/flags/subject.h"
#include "tools/report/snapshots.h"

namespace evenfs::tools {

absl::StatusOr<pb::ListSnapshotsResponse> ListSnapshots(AdminFlags& admin) {
  pb::ListSnapshotsRequest request;
  if (admin.path) {
    ASSIGN_OR_RETURN(*request.mutable_within(), FindSubject(std::string(*admin.path), admin));
  }
  return admin.Ask<pb::ListSnapshotsResponse>(request, absl::Minutes(1));
}

absl::StatusOr<ExitCode> ShowSnapshots(const AdminFlags& admin,
                                       const pb::ListSnapshotsResponse& list) {
  std::cout << (admin.json ? SnapshotsJson(list) : SnapshotsText(list));
  return ExitCode::kDone;
}

absl::Status DeleteSnapshots(const AdminFlags& admin, std::span<const pb::Snapshot> snapshots) {
  // For so long a kernel may remember a name.
  constexpr absl::Duration kKernelMemory = absl::Milliseconds(1100);
  for (const pb::Snapshot& snapshot : snapshots) {
    pb::DeleteSnapshotRequest request;
    request.set_root(snapshot.root());
    RETURN_IF_ERROR(admin.Ask<pb::DeleteSnapshotResponse>(request, absl::Minutes(1)).status());
  }
  if (!snapshots.empty()) absl::SleepFor(kKernelMemory);
  return absl::OkStatus();
}

void WarnOfCopy(const std::string& copy_problem) {
  if (!copy_problem.empty())
    spdlog::warn("for now that is only on the metadata disk: {}", copy_problem);
}

ExitCode ShowSnapshot(const AdminFlags& admin, const pb::Snapshot& snapshot,
                      const std::string& copy_problem) {
  WarnOfCopy(copy_problem);
  pb::ListSnapshotsResponse one;
  *one.add_snapshots() = snapshot;
  std::cout << (admin.json ? Dump(SnapshotJson(snapshot)) : SnapshotsText(one));
  return ExitCode::kDone;
}

}  // namespace evenfs::tools
