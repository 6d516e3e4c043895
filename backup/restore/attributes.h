#pragma once

#include <sys/stat.h>

#include "backup/local_files.h"
#include "client/batch/inode.h"

namespace evenfs::backup {

// The attributes of restored files. As with tar and rsync, a user other than root gets the files as
// their own, and without the extended attributes that only root may set.

// Gives `file` the owner, the extended attributes, the mode and the times of `wanted`. It goes on
// after a failure, and returns the first. With `may_have_others`, it also removes the ACLs and the
// user's attributes that `wanted` lacks, which a new file may have inherited.
absl::Status ApplyAttributes(const Descriptor& file, const client::Inode& wanted,
                             bool may_have_others);

// Whether `file`, which `status` describes, is as ApplyAttributes would leave it, and has the type,
// the size, the device and the link target of `wanted`.
absl::StatusOr<bool> HasAttributes(const Descriptor& file, const struct stat& status,
                                   const client::Inode& wanted);

}  // namespace evenfs::backup
