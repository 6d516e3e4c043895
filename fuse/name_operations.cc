#include <cstdio>
#include <span>

#include "client/edit/names.h"
#include "fuse/operations.h"
#include "fuse/request.h"

namespace evenfs::fuse {
namespace {

// The kernel looks up "." to open an inode by its file handle, and ".." to find the path of a
// directory that it has opened in that way.
absl::Status OnLookupByHandle(const Request& request, InodeId id, bool parent) {
  absl::StatusOr<Inode> inode = request.client().GetAttributes(id, request.deadline());
  if (inode.ok() && parent && inode->link_count > 0)
    inode = request.client().GetAttributes(inode->parent, request.deadline());
  // The inode may have been moved out of the directory that the token is confined to.
  if (absl::IsPermissionDenied(inode.status())) return ErrnoError(ESTALE);
  RETURN_IF_ERROR(inode.status());
  if (inode->link_count == 0) return ErrnoError(ESTALE);
  if (parent && id == kSnapshotDirectoryInode)
    request.context().reconnections.Begin(request.caller().pid);
  return request.ReplyEntry(inode->id, *inode);
}

absl::Status OnLookup(const Request& request, InodeId directory, std::string_view name) {
  if (name == "." || name == "..") return OnLookupByHandle(request, directory, name == "..");
  if (SnapshotGuards& guards = request.context().guards; guards.Watches(directory)) {
    const client::Acl::User user{request.caller().uid,
                                 std::bind_front(&Request::IsInGroup, &request)};
    ASSIGN_OR_RETURN(const std::optional<Inode> root,
                     guards.Lookup(request.client(), std::string(name), user, request.deadline()));
    return request.ReplyEntry(directory, root);
  }
  return request.client().View(request.deadline(), [&](const TreeView& view) {
    ASSIGN_OR_RETURN(const std::optional<Inode> inode, view.Lookup(directory, name));
    return request.ReplyEntry(directory, inode);
  });
}

void OnForget(fuse_req_t raw, size_t count, fuse_forget_data* inodes) {
  const Request request(raw);
  for (const fuse_forget_data& each : std::span(inodes, count))
    request.Forget(request.InodeOf(each.ino), each.nlookup);
  fuse_reply_none(raw);
}

absl::Status Make(const Request& request, client::EntryKeyView at, Inode wanted) {
  wanted.uid = request.caller().uid;
  wanted.gid = request.caller().gid;
  Inode made;
  RETURN_IF_ERROR(request.Edit([&](Edit& edit) {
    ASSIGN_OR_RETURN(made, MakeEntry(edit, at, wanted, request.caller().umask));
    return absl::OkStatus();
  }));
  return request.ReplyEntry(at.first, made);
}

absl::Status OnMakeNode(const Request& request, InodeId directory, const char* name, mode_t mode,
                        dev_t device) {
  return Make(request, {directory, name}, {.mode = mode, .device = device});
}

absl::Status OnMakeDirectory(const Request& request, InodeId directory, const char* name,
                             mode_t mode) {
  return Make(request, {directory, name}, {.mode = S_IFDIR | mode});
}

absl::Status OnSymlink(const Request& request, InodeId directory, const char* name,
                       const char* target) {
  return Make(request, {directory, name}, {.mode = S_IFLNK | ACCESSPERMS, .link_target = target});
}

absl::Status OnReadLink(const Request& request, InodeId id) {
  ASSIGN_OR_RETURN(const Inode link, request.client().GetAttributes(id, request.deadline()));
  fuse_reply_readlink(request.get(), link.link_target.c_str());
  return absl::OkStatus();
}

absl::Status OnLink(const Request& request, InodeId id, fuse_ino_t directory, const char* name) {
  Inode linked;
  RETURN_IF_ERROR(request.Edit([&](Edit& edit) {
    ASSIGN_OR_RETURN(linked, Link(edit, id, {request.InodeOf(directory), name}));
    return absl::OkStatus();
  }));
  return request.ReplyEntry(request.InodeOf(directory), linked);
}

absl::Status OnUnlink(const Request& request, InodeId directory, const char* name) {
  RETURN_IF_ERROR(request.Edit([&](Edit& edit) { return Unlink(edit, {directory, name}); }));
  return request.ReplyDone();
}

absl::Status OnRemoveDirectory(const Request& request, InodeId directory, const char* name) {
  RETURN_IF_ERROR(
      request.Edit([&](Edit& edit) { return RemoveDirectory(edit, {directory, name}); }));
  return request.ReplyDone();
}

absl::Status OnRename(const Request& request, InodeId directory, const char* name,
                      fuse_ino_t new_directory, const char* new_name, unsigned flags) {
  client::RenameMode mode = client::RenameMode::kReplace;
  if (flags == RENAME_NOREPLACE) {
    mode = client::RenameMode::kNoReplace;
  } else if (flags == RENAME_EXCHANGE) {
    mode = client::RenameMode::kExchange;
  } else if (flags != 0) {
    return ErrnoError(EINVAL);
  }
  RETURN_IF_ERROR(request.Edit([&](Edit& edit) {
    return Rename(edit, {directory, name}, {request.InodeOf(new_directory), new_name}, mode);
  }));
  return request.ReplyDone();
}

}  // namespace

void AddNameOperations(fuse_lowlevel_ops& operations) {
  operations.lookup = Serve<OnLookup, const char*>;
  operations.forget = [](fuse_req_t raw, fuse_ino_t inode, uint64_t count) {
    fuse_forget_data one{.ino = inode, .nlookup = count};
    OnForget(raw, 1, &one);
  };
  operations.forget_multi = OnForget;
  operations.mknod = Serve<OnMakeNode>;
  operations.mkdir = Serve<OnMakeDirectory>;
  operations.symlink = [](fuse_req_t raw, const char* target, fuse_ino_t directory,
                          const char* name) { Serve<OnSymlink>(raw, directory, name, target); };
  operations.readlink = Serve<OnReadLink>;
  operations.link = Serve<OnLink>;
  operations.unlink = Serve<OnUnlink>;
  operations.rmdir = Serve<OnRemoveDirectory>;
  operations.rename = Serve<OnRename>;
}

}  // namespace evenfs::fuse
