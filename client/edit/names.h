// The operations on directory entries. Each adds its changes to an Edit, or fails with the errno
// that POSIX specifies. The kernel has already checked permissions.
#pragma once

#include "client/edit/edit.h"

namespace evenfs::client {

enum class RenameMode : uint8_t { kReplace, kNoReplace, kExchange };

// `inode` gives the mode, the owner, and any device or link target.
absl::StatusOr<Inode> MakeEntry(Edit& edit, EntryKeyView at, Inode inode, uint32_t umask);
absl::StatusOr<Inode> Link(Edit& edit, InodeId id, EntryKeyView at);
absl::Status Unlink(Edit& edit, EntryKeyView at);
absl::Status RemoveDirectory(Edit& edit, EntryKeyView at);
absl::Status Rename(Edit& edit, EntryKeyView from, EntryKeyView to, RenameMode mode);

}  // namespace evenfs::client
