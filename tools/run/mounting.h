// Starting a mount, for `mount` and `up`, and stopping it, for `umount` and `down`.
#pragma once

#include <functional>

#include "client/client.h"
#include "fuse/control.h"
#include "fuse/mount.h"
#include "tools/cli/command.h"
#include "tools/run/process.h"

namespace evenfs::tools {

// How long a process that holds a directory gets to notice that it has been unmounted.
inline constexpr absl::Duration kUnmountGrace = absl::Seconds(2);

// Returns the absolute path of `directory`. Fails if it lies within the mount point, where the
// mount would hide it and then deadlock on accessing it.
absl::StatusOr<Path> ResolveOutside(const Path& directory, const Path& mount_point);

// Serves until the file system is unmounted, and then commits the backlog. The log goes to
// `directory`, which must stay locked until this process has finished.
absl::StatusOr<ExitCode> ServeMount(fuse::Mount& mount, client::Client& client,
                                    const DataDirectory& directory, Launch& launch);

// Fails, with the remedy, unless a running mount is at `mount_point`. The path must already be
// resolved.
absl::StatusOr<fuse::MountControl> OpenControl(const Path& mount_point);

// Carries out `-o remount`. The path must already be resolved.
absl::StatusOr<ExitCode> Remount(const Path& mount_point, const client::MountOptions& options);

// Declares the arguments and the action of `umount` or `down`. The two differ only in whether the
// mount's process also runs the server and the nodes.
void AddStopArguments(const Command& command);

}  // namespace evenfs::tools
