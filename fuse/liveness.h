// Tells whether the process behind a mount has died.
//
// Mostly the kernel says so, by failing every request. But a process that is killed while it has
// the kernel drop cached pages can leave a thread behind, which waits for a read that nobody will
// answer. That thread keeps the connection open, so requests hang and do not fail. To expose this,
// each mount's process locks one byte of /dev/fuse, at the mount's device number. The lock names
// the process, and /proc shows whether that has been killed.
#pragma once

#include "common/base/deadline.h"
#include "fuse/mount_table.h"

namespace evenfs::fuse {

// Takes the lock, through the mount's descriptor of /dev/fuse. It lasts until the process closes
// any descriptor of that device.
absl::Status AnnounceProcess(int fuse_device, const MountEntry& mount);

// Returns true if the mount's process has died, and false if it answers or the mount is gone. Fails
// if it does neither before the deadline.
absl::StatusOr<bool> IsStale(const MountEntry& mount, const Deadline& deadline);

// Removes a mount for which IsStale is true, and releases any thread that its process left behind.
absl::Status ClearStaleMount(const MountEntry& mount);

}  // namespace evenfs::fuse
