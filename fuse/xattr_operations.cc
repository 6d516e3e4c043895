#include <algorithm>
#include <climits>

#include "client/edit/acl.h"
#include "client/edit/xattrs.h"
#include "fuse/operations.h"
#include "fuse/request.h"

namespace evenfs::fuse {
namespace {

// A `size` of 0 asks only for the length of the answer.
absl::Status ReplySized(const Request& request, std::string_view answer, size_t size) {
  if (size == 0) {
    fuse_reply_xattr(request.get(), answer.size());
  } else if (answer.size() <= size) {
    fuse_reply_buf(request.get(), answer.data(), answer.size());
  } else {
    return ErrnoError(ERANGE);
  }
  return absl::OkStatus();
}

absl::StatusOr<client::Xattrs> ReadXattrs(const Request& request, InodeId id) {
  ASSIGN_OR_RETURN(const Inode inode, request.client().GetAttributes(id, request.deadline()));
  return XattrsOf(inode);
}

absl::Status OnGetXattr(const Request& request, InodeId id, const char* name, size_t size) {
  ASSIGN_OR_RETURN(const client::Xattrs xattrs, ReadXattrs(request, id));
  const auto found = xattrs.find(name);
  return found == xattrs.end() ? ErrnoError(ENODATA) : ReplySized(request, found->second, size);
}

absl::Status OnListXattrs(const Request& request, InodeId id, size_t size) {
  ASSIGN_OR_RETURN(const client::Xattrs xattrs, ReadXattrs(request, id));
  std::string names;
  for (const auto& [name, value] : xattrs) {
    if (request.caller().uid == 0 || !name.starts_with("trusted.")) names += name + '\0';
  }
  return ReplySized(request, names, size);
}

absl::Status OnSetXattr(const Request& request, InodeId id, const char* name, const char* value,
                        size_t size, int flags) {
  RETURN_IF_ERROR(request.Edit([&](Edit& edit) {
    ASSIGN_OR_RETURN(Inode* const inode, edit.Change(id));
    if (name == kAccessAcl && (inode->mode & S_ISGID) != 0 && !request.MayKeepSetgid(inode->gid)) {
      inode->mode &= ~S_ISGID;
    }
    return SetXattr(*inode, name, {value, size}, flags);
  }));
  return request.ReplyDone();
}

absl::Status OnRemoveXattr(const Request& request, InodeId id, const char* name) {
  RETURN_IF_ERROR(request.Edit([&](Edit& edit) {
    ASSIGN_OR_RETURN(Inode* const inode, edit.Change(id));
    return RemoveXattr(*inode, name);
  }));
  return request.ReplyDone();
}

}  // namespace

void AddXattrOperations(fuse_lowlevel_ops& operations) {
  operations.getxattr = Serve<OnGetXattr>;
  operations.listxattr = Serve<OnListXattrs>;
  operations.setxattr = Serve<OnSetXattr>;
  operations.removexattr = Serve<OnRemoveXattr>;
}

}  // namespace evenfs::fuse
