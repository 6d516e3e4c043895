// Operations on an inode's extended attributes, including its access control lists. They fail with
// the same errors as Linux's own file systems. The kernel has already checked permissions.
#pragma once

#include <map>
#include <string>

#include "absl/status/statusor.h"
#include "client/batch/inode.h"

namespace evenfs::client {

using Xattrs = std::map<std::string, std::string, std::less<>>;

absl::StatusOr<Xattrs> XattrsOf(const Inode& inode);

// Fails unless the volume keeps attributes with such a name.
absl::Status CheckXattrName(std::string_view name);

// `flags` are those of setxattr(2). An access ACL changes the mode too.
absl::Status SetXattr(Inode& inode, std::string_view name, std::string_view value, int flags);
absl::Status RemoveXattr(Inode& inode, std::string_view name);

// Changes the mode, and any access ACL with it.
absl::Status SetPermissions(Inode& inode, uint32_t permissions);

// Gives a new inode its directory's default ACL, or if there is none applies the umask.
absl::Status InheritPermissions(Inode& inode, const Inode& directory, uint32_t umask);

// Removes the file's capabilities, as a write to it must.
absl::Status DropCapabilities(Inode& file);

}  // namespace evenfs::client
