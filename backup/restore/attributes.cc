#include "backup/restore/attributes.h"

#include <fcntl.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <climits>
#include <ranges>

namespace evenfs::backup {
namespace {

bool IsRoot() {
  static const bool is_root = geteuid() == 0;
  return is_root;
}

// The others are set by the system, or only by root.
bool IsUsersXattr(std::string_view name) {
  return name.starts_with("user.") || name.starts_with("system.");
}

absl::StatusOr<client::Xattrs> WantedXattrs(const client::Inode& wanted) {
  ASSIGN_OR_RETURN(client::Xattrs xattrs, XattrsOf(wanted));
  if (!IsRoot()) std::erase_if(xattrs, [](const auto& each) { return !IsUsersXattr(each.first); });
  return xattrs;
}

// A program must not run with the rights of someone other than its original owner.
mode_t SafePermissions(const client::Inode& wanted, uid_t owner, gid_t group) {
  mode_t permissions = wanted.mode & ALLPERMS;
  if (owner != wanted.uid) permissions &= ~S_ISUID;
  if (group != wanted.gid && !wanted.is_directory()) permissions &= ~S_ISGID;
  return permissions;
}

absl::Status ApplyXattrs(const Descriptor& file, const client::Inode& wanted,
                         bool may_have_others) {
  if (wanted.xattrs.empty() && !may_have_others) return absl::OkStatus();
  const std::string path = NeedsPathDescriptor(wanted.mode) ? PathOfDescriptor(file) : "";
  ASSIGN_OR_RETURN(const client::Xattrs xattrs, WantedXattrs(wanted));
  ASSIGN_OR_RETURN(const client::Xattrs present,
                   may_have_others ? ReadLocalXattrs(file, wanted.mode) : client::Xattrs());
  absl::Status status;
  for (const auto& [name, value] : present) {
    if (xattrs.contains(name) || !IsUsersXattr(name)) continue;
    if ((path.empty() ? fremovexattr(file.get(), name.c_str())
                      : removexattr(path.c_str(), name.c_str())) != 0)
      status.Update(SystemError(errno, "cannot remove its attribute " + name));
  }
  // In this order an ACL, which may take the write permission away, follows the user's attributes.
  for (const auto& [name, value] : std::views::reverse(xattrs)) {
    if ((path.empty() ? fsetxattr(file.get(), name.c_str(), value.data(), value.size(), 0)
                      : setxattr(path.c_str(), name.c_str(), value.data(), value.size(), 0)) != 0) {
      status.Update(SystemError(errno, "cannot set its attribute " + name));
    }
  }
  return status;
}

}  // namespace

// Changing the owner clears the setuid bit and the capabilities, so it comes first.
absl::Status ApplyAttributes(const Descriptor& file, const client::Inode& wanted,
                             bool may_have_others) {
  absl::Status status;
  mode_t permissions = wanted.mode & ALLPERMS;
  const uid_t owner = IsRoot() ? wanted.uid : static_cast<uid_t>(-1);
  const bool owned = fchownat(file.get(), "", owner, wanted.gid, AT_EMPTY_PATH) == 0;
  if (!owned && IsRoot()) status = SystemError(errno, "cannot set its owner");
  if (!owned || !IsRoot()) {
    struct stat actual{};
    if (fstat(file.get(), &actual) != 0) return SystemError(errno, "cannot examine it");
    permissions = SafePermissions(wanted, actual.st_uid, actual.st_gid);
  }
  status.Update(ApplyXattrs(file, wanted, may_have_others));

  const std::string path = NeedsPathDescriptor(wanted.mode) ? PathOfDescriptor(file) : "";
  if (!S_ISLNK(wanted.mode) &&
      (path.empty() ? fchmod(file.get(), permissions) : chmod(path.c_str(), permissions)) != 0)
    status.Update(SystemError(errno, "cannot set its mode"));
  const std::array times = {wanted.atime, wanted.mtime};
  if ((path.empty() ? futimens(file.get(), times.data())
                    : utimensat(AT_FDCWD, path.c_str(), times.data(), 0)) != 0)
    status.Update(SystemError(errno, "cannot set its times"));
  return status;
}

absl::StatusOr<bool> HasAttributes(const Descriptor& file, const struct stat& status,
                                   const client::Inode& wanted) {
  // Some file systems keep only whole or even seconds.
  const bool rounded =
      status.st_mtim.tv_nsec == 0 && status.st_mtim.tv_sec / 2 == wanted.mtime.tv_sec / 2;
  const mode_t mode =
      (wanted.mode & S_IFMT) | SafePermissions(wanted, status.st_uid, status.st_gid);
  if (status.st_mode != mode || !(rounded || IsSameTime(status.st_mtim, wanted.mtime)) ||
      (IsRoot() && (status.st_uid != wanted.uid || status.st_gid != wanted.gid)) ||
      (wanted.is_regular() && std::cmp_not_equal(status.st_size, wanted.size)) ||
      ((S_ISCHR(mode) || S_ISBLK(mode)) && status.st_rdev != wanted.device)) {
    return false;
  }
  if (S_ISLNK(mode)) {
    std::array<char, PATH_MAX> target{};
    const ssize_t length = readlinkat(file.get(), "", target.data(), target.size());
    if (length < 0) return SystemError(errno, "cannot read the link");
    if (std::string_view(target.data(), length) != wanted.link_target) return false;
  }
  ASSIGN_OR_RETURN(const client::Xattrs xattrs, WantedXattrs(wanted));
  ASSIGN_OR_RETURN(client::Xattrs present, ReadLocalXattrs(file, mode));
  std::erase_if(present, [&](const auto& each) {
    return !IsUsersXattr(each.first) && !xattrs.contains(each.first);
  });
  return present == xattrs;
}

}  // namespace evenfs::backup
