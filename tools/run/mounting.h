// The life of a mount, as `mount` and `up` start it and as `umount` and `down` end it.
#pragma once

#include <functional>

#include "client/client.h"
#include "fuse/control.h"
#include "fuse/mount.h"
#include "tools/cli/command.h"
#include "tools/run/process.h"

namespace evenfs::tools {

// Refuses a directory that the mount would hide, and then wait for. Returns its absolute path.
absl::StatusOr<Path> ResolveOutside(const Path& directory, const Path& mount_point);

// Serves until the mount ends, and then commits. The log goes to `directory`, which must be claimed
// until this process has finished.
absl::StatusOr<ExitCode> ServeMount(fuse::Mount& mount, fuse::Client& client, const Path& directory,
                                    Launch& launch);

// Fails, with the remedy, unless a living mount is there. `mount_point` must be resolved.
absl::StatusOr<fuse::MountControl> OpenControl(const Path& mount_point);

// Declares `umount` or `down`, which differ only in what the mount's process takes with it.
void AddStopArguments(const Command& command);

}  // namespace evenfs::tools
