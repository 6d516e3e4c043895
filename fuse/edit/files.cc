#include "fuse/edit/files.h"

#include <cerrno>

namespace evenfs::fuse {
namespace {

absl::Status CheckContent(const Inode& inode, uint64_t end) {
  if (!inode.is_regular()) return Refusal(inode.is_directory() ? EISDIR : EINVAL);
  return end <= kLargestFileBytes ? absl::OkStatus() : Refusal(EFBIG);
}

}  // namespace

absl::StatusOr<Inode> SetAttributes(Edit& edit, InodeId id, const NewAttributes& wanted) {
  ASSIGN_OR_RETURN(Inode* const inode, edit.Change(id));
  if (wanted.size) {
    RETURN_IF_ERROR(CheckContent(*inode, *wanted.size));
    edit.Resize(*inode, *wanted.size);
  }
  if (wanted.permissions) inode->mode = (inode->mode & S_IFMT) | (*wanted.permissions & ALLPERMS);
  inode->uid = wanted.uid.value_or(inode->uid);
  inode->gid = wanted.gid.value_or(inode->gid);
  const auto resolve = [&](timespec time) { return time.tv_nsec == UTIME_NOW ? edit.now() : time; };
  inode->atime = resolve(wanted.atime.value_or(inode->atime));
  inode->mtime = resolve(wanted.mtime.value_or(inode->mtime));
  return *inode;
}

absl::Status WriteFile(Edit& edit, InodeId id, const NewData& data) {
  if (data.bytes.empty()) return absl::OkStatus();
  ASSIGN_OR_RETURN(Inode* const file, edit.Change(id));
  const uint64_t start = data.offset.value_or(file->size);
  RETURN_IF_ERROR(CheckContent(*file, start + data.bytes.size()));
  if (data.drop_privileges) file->mode &= ~(S_ISUID | ((file->mode & S_IXGRP) != 0 ? S_ISGID : 0));
  edit.Write(*file, start, data.bytes);
  return absl::OkStatus();
}

}  // namespace evenfs::fuse
