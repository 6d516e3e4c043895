#include <fcntl.h>

#include "client/edit/names.h"
#include "fuse/handle.h"
#include "fuse/operations.h"
#include "fuse/request.h"

namespace evenfs::fuse {
namespace {

absl::Status OnGetAttributes(const Request& request, InodeId id, fuse_file_info* /*info*/) {
  ASSIGN_OR_RETURN(const Inode inode, request.client().GetAttributes(id, request.deadline()));
  return request.ReplyAttributes(inode);
}

absl::Status OnSetAttributes(const Request& request, InodeId id, const struct stat* given,
                             int which, fuse_file_info* /*info*/) {
  constexpr timespec kNow = {.tv_nsec = UTIME_NOW};
  client::NewAttributes wanted;
  if ((which & FUSE_SET_ATTR_MODE) != 0) wanted.permissions = given->st_mode;
  if ((which & FUSE_SET_ATTR_UID) != 0) wanted.uid = given->st_uid;
  if ((which & FUSE_SET_ATTR_GID) != 0) wanted.gid = given->st_gid;
  if ((which & FUSE_SET_ATTR_SIZE) != 0) wanted.size = given->st_size;
  if ((which & FUSE_SET_ATTR_ATIME) != 0) wanted.atime = given->st_atim;
  if ((which & FUSE_SET_ATTR_MTIME) != 0) wanted.mtime = given->st_mtim;
  if ((which & FUSE_SET_ATTR_ATIME_NOW) != 0) wanted.atime = kNow;
  if ((which & FUSE_SET_ATTR_MTIME_NOW) != 0) wanted.mtime = kNow;
  Inode inode;
  RETURN_IF_ERROR(request.Edit([&](Edit& edit) {
    ASSIGN_OR_RETURN(inode, SetAttributes(edit, id, wanted));
    return absl::OkStatus();
  }));
  return request.ReplyAttributes(inode);
}

// A file that is opened write-only bypasses the page cache, which saves copying the data and avoids
// evicting other pages.
bool IsDirect(const Request& request, int flags) {
  return request.context().direct_writes && (flags & O_ACCMODE) == O_WRONLY;
}

void PrepareHandle(const Request& request, fuse_file_info& info) {
  GiveHandle(info, request.client().reader().NewReadAhead());
  info.direct_io = IsDirect(request, info.flags);
  info.keep_cache = request.client().leases().kernel_cache_valid();
}

// Errors are only logged, because the kernel does not pass the result of a release to the program.
void Close(Client& client, InodeId id, const fuse_file_info& info) {
  DropHandle<client::ReadAhead>(info);
  LogIfError(client.editor().Close(id, client.MakeDeadline(nullptr)),
             "cannot delete a file that was removed while open");
}

absl::Status OnOpen(const Request& request, InodeId id, fuse_file_info* info) {
  RETURN_IF_ERROR(request.client().editor().Open(id, info->flags, request.deadline()));
  PrepareHandle(request, *info);
  if (fuse_reply_open(request.get(), info) != 0) Close(request.client(), id, *info);
  return absl::OkStatus();
}

absl::Status OnCreate(const Request& request, InodeId directory, const char* name, mode_t mode,
                      fuse_file_info* info) {
  const Inode wanted{.mode = mode, .uid = request.caller().uid, .gid = request.caller().gid};
  Inode inode;
  const absl::Status status = request.client().editor().Run(request.deadline(), [&](Edit& edit) {
    ASSIGN_OR_RETURN(inode, MakeEntry(edit, {directory, name}, wanted, request.caller().umask));
    edit.Open(inode.id, info->flags);
    return absl::OkStatus();
  });
  // Another mount has just created the file. ESTALE makes the kernel repeat the lookup and open
  // that file.
  if (ToErrno(status) == EEXIST && (info->flags & O_EXCL) == 0) return ErrnoError(ESTALE);
  RETURN_IF_ERROR(status);
  PrepareHandle(request, *info);
  if (absl::Status committed = request.CommitIfSynchronous(/*changes_entries=*/true);
      !committed.ok()) {
    Close(request.client(), inode.id, *info);
    return committed;
  }
  const fuse_entry_param entry = request.MakeEntry(directory, inode);
  request.client().editor().lookups().Add(inode.id);
  if (fuse_reply_create(request.get(), &entry, info) != 0) {
    Close(request.client(), inode.id, *info);
    request.Forget(inode.id, 1);
  }
  return absl::OkStatus();
}

absl::Status OnRelease(const Request& request, InodeId id, fuse_file_info* info) {
  Close(request.client(), id, *info);
  return request.ReplyDone();
}

absl::Status OnRead(const Request& request, InodeId id, size_t size, off_t offset,
                    fuse_file_info* info) {
  Buffer buffer(size);
  ASSIGN_OR_RETURN(const size_t count, request.client().reader().Read(
                                           id, offset, {buffer.data(), size},
                                           HandleOf<client::ReadAhead>(*info), request.deadline()));
  fuse_reply_buf(request.get(), buffer.data(), count);
  return absl::OkStatus();
}

absl::Status OnWrite(const Request& request, InodeId id, const char* bytes, size_t size,
                     off_t offset, fuse_file_info* info) {
  // For a direct write, the kernel leaves it to the file system to clear setuid bits and
  // capabilities, and to honour O_SYNC.
  const bool direct = info->writepage == 0 && IsDirect(request, info->flags);
  client::NewData data{.bytes = {bytes, size},
                       .drop_capabilities = direct,
                       .drop_privileges = direct && request.caller().uid != 0};
  if ((info->flags & O_APPEND) == 0 || info->writepage != 0) data.offset = offset;
  RETURN_IF_ERROR(request.Edit([&](Edit& edit) { return WriteFile(edit, id, data); }));
  // The kernel dropped the cached pages before it sent the write, but a reader may have cached the
  // old data again since then.
  if (direct && request.client().editor().HasHadReader(id)) {
    RETURN_IF_ERROR(request.DropPages(id, offset, size));
  }
  if (direct && (info->flags & O_DSYNC) != 0) {
    RETURN_IF_ERROR(request.client().Sync(id, request.deadline()));
  }
  fuse_reply_write(request.get(), size);
  return absl::OkStatus();
}

absl::Status OnSync(const Request& request, InodeId id, int /*data_only*/,
                    fuse_file_info* /*info*/) {
  RETURN_IF_ERROR(request.client().Sync(id, request.deadline()));
  return request.ReplyDone();
}

}  // namespace

// There is no `flush`: a write is in the journal, or has failed, by the time it returns.
void AddFileOperations(fuse_lowlevel_ops& operations) {
  operations.getattr = Serve<OnGetAttributes>;
  operations.setattr = Serve<OnSetAttributes>;
  operations.open = Serve<OnOpen>;
  operations.create = Serve<OnCreate>;
  operations.release = Serve<OnRelease>;
  operations.read = Serve<OnRead>;
  operations.write = Serve<OnWrite>;
  operations.fsync = Serve<OnSync>;
}

}  // namespace evenfs::fuse
