// The evenfs mounts of this machine, as the kernel lists them. Nothing here waits for a mount.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "common/io/disk.h"

namespace evenfs::fuse {

struct MountEntry {
  Path mount_point;
  std::string servers;  // As they were given to `mount`.
  std::string device;   // MAJOR:MINOR.
};

absl::StatusOr<std::vector<MountEntry>> ListMounts();

// Makes the path absolute and follows links, without looking inside what it names.
absl::StatusOr<Path> ResolveMountPoint(const Path& path);

// `mount_point` must be resolved.
absl::StatusOr<std::optional<MountEntry>> FindMount(const Path& mount_point);

// Whether `inner` is `outer` or lies under it. Both must be resolved.
bool IsWithin(const Path& inner, const Path& outer);

// Fails with FailedPrecondition if the mount is in use, unless `lazily` detaches it anyway.
absl::Status Unmount(const Path& mount_point, bool lazily);

}  // namespace evenfs::fuse
