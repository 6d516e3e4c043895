// How the `evenfs` command talks to a running mount: through the mount's root directory.
#pragma once

#include <sys/ioctl.h>

#include <array>

#include "common/base/descriptor.h"
#include "common/io/disk.h"
#include "proto/mount.pb.h"

namespace evenfs::fuse {

// Each ioctl writes a serialized pb::MountReport into this buffer, and returns its length.
using ReportBuffer = std::array<char, 16'000>;
inline constexpr unsigned kReportCommand = _IOR('e', 1, ReportBuffer);
// Waits for the metadata backup before it reports. If the wait fails, the report's `problem` says
// why.
inline constexpr unsigned kAwaitBackupCommand = _IOR('e', 2, ReportBuffer);
// Reports, and marks the set-aside changes in the report as reported to the user.
inline constexpr unsigned kAcknowledgeCommand = _IOR('e', 3, ReportBuffer);

// Adds the mount's token and key to the report. It fails with EPERM unless the caller is root, or
// the user who runs the mount.
inline constexpr unsigned kSecretsCommand = _IOR('e', 4, ReportBuffer);

// A handle on a running mount. It holds the root directory open, so the mount is busy while it
// lives.
class MountControl {
 public:
  static absl::StatusOr<MountControl> Open(const Path& mount_point);

  absl::StatusOr<pb::MountReport> Report() const { return Ask(kReportCommand); }
  absl::StatusOr<pb::MountReport> ReportWithSecrets() const { return Ask(kSecretsCommand); }
  // Makes the kernel pass on the pages that were written through mmap, which only it has so far.
  absl::Status WriteMappedPages() const;
  // Waits until everything that the mount has accepted so far is committed and in the metadata
  // backup. If any of it was set aside, fails with DataLoss; each loss is reported only once.
  absl::Status Sync() const;

 private:
  explicit MountControl(Descriptor root) : root_(std::move(root)) {}

  absl::StatusOr<pb::MountReport> Ask(unsigned command) const;
  absl::Status Commit() const;

  Descriptor root_;
};

}  // namespace evenfs::fuse
