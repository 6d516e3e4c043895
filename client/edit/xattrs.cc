#include "client/edit/xattrs.h"

#include <sys/xattr.h>

#include <cerrno>

#include "client/edit/acl.h"
#include "common/base/limits.h"
#include "common/base/status.h"
#include "common/base/units.h"

namespace evenfs::client {
namespace {

// The longest list of names that listxattr(2) can return.
constexpr size_t kMaxXattrNameBytes = 64 * kKiB;

absl::Status StoreXattrs(const Xattrs& xattrs, Inode& inode) {
  pb::Xattrs stored;
  size_t name_bytes = 0;
  for (const auto& [name, value] : xattrs) {
    stored.add_names(name);
    stored.add_values(value);
    name_bytes += name.size() + 1;
  }
  if (stored.ByteSizeLong() > kMaxXattrBytes || name_bytes > kMaxXattrNameBytes) {
    return ErrnoError(ENOSPC);
  }
  inode.xattrs = stored.SerializeAsString();
  return absl::OkStatus();
}

void ApplyAcl(const Acl& acl, Inode& inode, Xattrs& xattrs) {
  inode.mode = (inode.mode & ~ACCESSPERMS) | acl.permissions();
  xattrs[std::string(kAccessAcl)] = acl.Serialize();
  if (acl.is_minimal()) xattrs.erase(std::string(kAccessAcl));
}

}  // namespace

absl::Status CheckXattrName(std::string_view name) {
  if (name == kAccessAcl || name == kDefaultAcl) return absl::OkStatus();
  for (const std::string_view prefix : {"user.", "trusted.", "security."}) {
    if (name.starts_with(prefix)) return name == prefix ? ErrnoError(EINVAL) : absl::OkStatus();
  }
  return ErrnoError(EOPNOTSUPP);
}

absl::StatusOr<Xattrs> XattrsOf(const Inode& inode) {
  pb::Xattrs stored;
  if (!stored.ParseFromString(inode.xattrs) || stored.names_size() != stored.values_size()) {
    return absl::DataLossError("its extended attributes are damaged");
  }
  Xattrs xattrs;
  for (int i = 0; i < stored.names_size(); ++i) xattrs[stored.names(i)] = stored.values(i);
  return xattrs;
}

absl::Status SetXattr(Inode& inode, std::string_view name, std::string_view value, int flags) {
  RETURN_IF_ERROR(CheckXattrName(name));
  ASSIGN_OR_RETURN(Xattrs xattrs, XattrsOf(inode));
  if ((flags & XATTR_CREATE) != 0 && xattrs.contains(name)) return ErrnoError(EEXIST);
  if ((flags & XATTR_REPLACE) != 0 && !xattrs.contains(name)) return ErrnoError(ENODATA);
  xattrs[std::string(name)] = value;
  if (name == kAccessAcl || name == kDefaultAcl) {
    ASSIGN_OR_RETURN(const Acl acl, Acl::Parse(value));
    if (name == kAccessAcl) ApplyAcl(acl, inode, xattrs);
  }
  return StoreXattrs(xattrs, inode);
}

absl::Status RemoveXattr(Inode& inode, std::string_view name) {
  RETURN_IF_ERROR(CheckXattrName(name));
  ASSIGN_OR_RETURN(Xattrs xattrs, XattrsOf(inode));
  if (xattrs.erase(std::string(name)) == 0 && name != kAccessAcl && name != kDefaultAcl) {
    return ErrnoError(ENODATA);
  }
  return StoreXattrs(xattrs, inode);
}

absl::Status SetPermissions(Inode& inode, uint32_t permissions) {
  inode.mode = (inode.mode & S_IFMT) | (permissions & ALLPERMS);
  ASSIGN_OR_RETURN(Xattrs xattrs, XattrsOf(inode));
  const auto found = xattrs.find(kAccessAcl);
  if (found == xattrs.end()) return absl::OkStatus();
  ASSIGN_OR_RETURN(Acl acl, Acl::Parse(found->second));
  acl.SetPermissions(permissions);
  ApplyAcl(acl, inode, xattrs);
  return StoreXattrs(xattrs, inode);
}

absl::Status InheritPermissions(Inode& inode, const Inode& directory, uint32_t umask) {
  if (S_ISLNK(inode.mode)) return absl::OkStatus();
  ASSIGN_OR_RETURN(const Xattrs above, XattrsOf(directory));
  const auto found = above.find(kDefaultAcl);
  if (found == above.end()) {
    inode.mode &= ~umask;
    return absl::OkStatus();
  }
  Xattrs xattrs;
  if (inode.is_directory()) xattrs.insert(*found);
  ASSIGN_OR_RETURN(Acl acl, Acl::Parse(found->second));
  acl.SetPermissions(acl.permissions() & inode.mode);
  ApplyAcl(acl, inode, xattrs);
  return StoreXattrs(xattrs, inode);
}

absl::Status DropCapabilities(Inode& file) {
  ASSIGN_OR_RETURN(Xattrs xattrs, XattrsOf(file));
  return xattrs.erase("security.capability") == 0 ? absl::OkStatus() : StoreXattrs(xattrs, file);
}

}  // namespace evenfs::client
