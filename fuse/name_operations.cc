#include <cstdio>

#include "client/edit/names.h"
#include "fuse/operations.h"
#include "fuse/request.h"

namespace evenfs::fuse {
namespace {

absl::Status OnLookup(const Request& request, InodeId directory, const char* name) {
  return request.client().View(request.deadline(), [&](const TreeView& view) {
    ASSIGN_OR_RETURN(const std::optional<Inode> inode, view.Lookup(directory, name));
    return request.ReplyEntry(directory, inode);
  });
}

absl::Status Make(const Request& request, EntryKeyView at, Inode wanted) {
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
  RenameMode mode = RenameMode::kReplace;
  if (flags == RENAME_NOREPLACE) {
    mode = RenameMode::kNoReplace;
  } else if (flags == RENAME_EXCHANGE) {
    mode = RenameMode::kExchange;
  } else if (flags != 0) {
    return Refusal(EINVAL);
  }
  RETURN_IF_ERROR(request.Edit([&](Edit& edit) {
    return Rename(edit, {directory, name}, {request.InodeOf(new_directory), new_name}, mode);
  }));
  return request.ReplyDone();
}

}  // namespace

// There is no `forget`: inode numbers are never used twice, and a look-up leaves nothing behind.
void AddNameOperations(fuse_lowlevel_ops& operations) {
  operations.lookup = Serve<OnLookup>;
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
