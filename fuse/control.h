// How the `evenfs` command talks to a running mount: through the mount's root directory.
#pragma once

#include <sys/ioctl.h>

#include <array>

#include "common/base/descriptor.h"
#include "common/io/disk.h"
#include "proto/mount.pb.h"

namespace evenfs::fuse {

// Takes a pb::MountReport, whose length is the call's result.
using ReportBuffer = std::array<char, 16'000>;
inline constexpr unsigned kReportCommand = _IOR('e', 1, ReportBuffer);
// Waits for the metadata copy first. The report's problem is why that failed, if it did.
inline constexpr unsigned kAwaitCopyCommand = _IOR('e', 2, ReportBuffer);

// Whether the process that served the mount has died.
bool IsStale(const Path& mount_point);

// It keeps the mount busy for as long as it lives.
class MountControl {
 public:
  static absl::StatusOr<MountControl> Open(const Path& mount_point);

  absl::StatusOr<pb::MountReport> Report() const { return Ask(kReportCommand); }
  // Returns once the volume has all that the mount accepted before, in its metadata copy too.
  absl::Status Sync() const;

 private:
  explicit MountControl(Descriptor root) : root_(std::move(root)) {}

  absl::StatusOr<pb::MountReport> Ask(unsigned command) const;
  absl::Status Commit() const;

  Descriptor root_;
};

}  // namespace evenfs::fuse
