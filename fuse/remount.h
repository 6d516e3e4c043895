#pragma once

#include "client/mount_options.h"
#include "fuse/control.h"
#include "fuse/mount_table.h"

namespace evenfs::fuse {

// Changes the flags that the kernel applies to a running mount, such as "ro". Flags that `options`
// does not name stay as they are. It fails, and changes nothing, if an option that only a new mount
// can change differs from the mount's. After a change to read-only, all that was written is
// durable.
absl::Status Remount(const MountEntry& mount, const MountControl& control,
                     const client::MountOptions& options);

}  // namespace evenfs::fuse
