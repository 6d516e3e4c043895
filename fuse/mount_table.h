// Lists and unmounts this machine's evenfs mounts, using the kernel's mount table. Nothing here
// waits for a mount's process to answer.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "common/base/descriptor.h"
#include "common/io/disk.h"

namespace evenfs::fuse {

struct MountEntry {
  Path mount_point;
  std::string servers;  // As they were given to `mount`.
  dev_t device = 0;
  std::vector<std::string> options;  // Those of the mount, and then those of the file system.
};

absl::StatusOr<std::vector<MountEntry>> ListMounts();

// Makes the path absolute and resolves symlinks, without accessing anything inside the directory.
absl::StatusOr<Path> ResolveMountPoint(const Path& path);

// Returns the mount at `mount_point`, which must be resolved, unless another file system covers it.
absl::StatusOr<std::optional<MountEntry>> FindMount(const Path& mount_point);

// Whether `inner` is `outer` or lies under it. Both must be resolved.
bool IsWithin(const Path& inner, const Path& outer);

// Fails with FailedPrecondition if the mount is in use, unless `lazily` detaches it anyway.
absl::Status Unmount(const Path& mount_point, bool lazily);

// A handle on one particular mount. Unmounting goes by path, and so could hit a mount that has
// taken this one's place. Going through a handle cannot.
class PinnedMount {
 public:
  // Returns nothing if `entry` is no longer what its mount point leads to.
  static absl::StatusOr<std::optional<PinnedMount>> Open(const MountEntry& entry);

  // Ends the mount's connection, which fails every request that is waiting, and removes the mount
  // even if it is in use. It succeeds if somebody else has removed it meanwhile.
  absl::Status AbortAndDetach() const;

 private:
  PinnedMount(MountEntry entry, Descriptor root)
      : entry_(std::move(entry)), root_(std::move(root)) {}

  MountEntry entry_;
  Descriptor root_;
};

}  // namespace evenfs::fuse
