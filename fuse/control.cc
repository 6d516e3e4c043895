#include "fuse/control.h"

#include <fcntl.h>
#include <unistd.h>

#include "common/base/status.h"
#include "common/text/quantities.h"

namespace evenfs::fuse {

absl::StatusOr<MountControl> MountControl::Open(const Path& mount_point) {
  ASSIGN_OR_RETURN(Descriptor root, Descriptor::Open(mount_point, O_RDONLY | O_DIRECTORY));
  return MountControl(std::move(root));
}

absl::StatusOr<pb::MountReport> MountControl::Ask(unsigned command) const {
  ReportBuffer buffer{};
  const int length = ioctl(root_.get(), command, buffer.data());
  if (length < 0) return SystemError(errno, "cannot ask the mount");
  pb::MountReport report;
  if (std::cmp_less_equal(length, buffer.size()) && report.ParseFromArray(buffer.data(), length)) {
    return report;
  }
  return absl::InternalError("the mount's answer is malformed");
}

absl::Status MountControl::Sync() const {
  RETURN_IF_ERROR(Commit());
  ASSIGN_OR_RETURN(const pb::MountReport report, Ask(kAwaitBackupCommand));
  return report.problem().empty() ? absl::OkStatus() : absl::UnavailableError(report.problem());
}

absl::Status MountControl::WriteMappedPages() const {
  return syncfs(root_.get()) == 0 ? absl::OkStatus()
                                  : SystemError(errno, "cannot write mapped pages");
}

absl::Status MountControl::Commit() const {
  RETURN_IF_ERROR(WriteMappedPages());
  if (fsync(root_.get()) == 0) return absl::OkStatus();
  absl::Status failure = SystemError(errno, "cannot commit");
  absl::StatusOr<pb::MountReport> report = Report();
  if (report.ok() && !report->set_aside().empty()) report = Ask(kAcknowledgeCommand);
  if (report.ok() && !report->set_aside().empty()) return absl::DataLossError(report->set_aside());
  if (!report.ok() || report->problem().empty()) return failure;
  return Error(Code::kUnavailable, "cannot commit {}, which stay in the journal in {}: {}",
               FormatSize(report->uncommitted_bytes()), report->state_directory(),
               report->problem());
}

}  // namespace evenfs::fuse
