// How the `evenfs` command talks to a running mount: through the mount's root directory.
#pragma once

#include <sys/ioctl.h>

#include <array>

#include "common/io/descriptor.h"
#include "common/io/disk.h"
#include "proto/meta.pb.h"

namespace evenfs::fuse {

// Takes a pb::MountReport, whose length is the call's result.
using ReportBuffer = std::array<char, 16'000>;
inline constexpr unsigned kReportCommand = _IOR('e', 1, ReportBuffer);

// Whether the process that served the mount has died.
bool IsStale(const Path& mount_point);

// It keeps the mount busy for as long as it lives.
class MountControl {
 public:
  static absl::StatusOr<MountControl> Open(const Path& mount_point);

  absl::StatusOr<pb::MountReport> Report() const;
  // Returns once the volume has all that the mount accepted before.
  absl::Status Sync() const;

 private:
  explicit MountControl(Descriptor root) : root_(std::move(root)) {}

  Descriptor root_;
};

}  // namespace evenfs::fuse
