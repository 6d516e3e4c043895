#include "client/edit/files.h"

#include <cerrno>

#include "client/edit/xattrs.h"
#include "common/base/limits.h"
#include "common/base/units.h"

namespace evenfs::client {
namespace {

constexpr uint64_t kSlicesInCopy = 32'768;

absl::Status CheckContent(const Inode& inode, uint64_t end) {
  if (!inode.is_regular()) return ErrnoError(inode.is_directory() ? EISDIR : EINVAL);
  return end <= kMaxFileBytes ? absl::OkStatus() : ErrnoError(EFBIG);
}

}  // namespace

absl::StatusOr<Inode> SetAttributes(Edit& edit, InodeId id, const NewAttributes& wanted) {
  ASSIGN_OR_RETURN(Inode* const inode, edit.Change(id));
  if (wanted.size) {
    RETURN_IF_ERROR(CheckContent(*inode, *wanted.size));
    edit.Resize(*inode, *wanted.size);
  }
  if (wanted.permissions) RETURN_IF_ERROR(SetPermissions(*inode, *wanted.permissions));
  inode->uid = wanted.uid.value_or(inode->uid);
  inode->gid = wanted.gid.value_or(inode->gid);
  const auto resolve = [&](timespec time) { return time.tv_nsec == UTIME_NOW ? edit.now() : time; };
  inode->atime = resolve(wanted.atime.value_or(inode->atime));
  inode->mtime = resolve(wanted.mtime.value_or(inode->mtime));
  return *inode;
}

absl::Status WriteFile(Edit& edit, InodeId id, const NewData& data) {
  if (data.bytes.empty()) return absl::OkStatus();
  if (data.bytes.size() > kMaxWriteBytes)
    return Error(Code::kInvalidArgument, "one write may have {} bytes at most", kMaxWriteBytes);
  ASSIGN_OR_RETURN(Inode* const file, edit.Change(id));
  const uint64_t start = data.offset.value_or(file->size);
  RETURN_IF_ERROR(CheckContent(*file, start + data.bytes.size()));
  if (data.drop_privileges) file->mode &= ~(S_ISUID | ((file->mode & S_IXGRP) != 0 ? S_ISGID : 0));
  if (data.drop_capabilities) RETURN_IF_ERROR(DropCapabilities(*file));
  edit.Write(*file, start, data.bytes);
  return absl::OkStatus();
}

absl::Status Allocate(Edit& edit, InodeId id, const Allocation& allocation) {
  ASSIGN_OR_RETURN(Inode* const file, edit.Change(id));
  const uint64_t begin = allocation.range.begin;
  const uint64_t end =
      allocation.keep_size ? std::min(allocation.range.end, file->size) : allocation.range.end;
  RETURN_IF_ERROR(CheckContent(*file, end));
  if (allocation.zero && begin < end) {
    pb::JournalRecord::Range hole;
    hole.set_length(end - begin);
    edit.Write(*file, begin, hole);
  } else if (end > file->size) {
    edit.Resize(*file, end);
  }
  return absl::OkStatus();
}

absl::StatusOr<uint64_t> CopyRange(Edit& edit, const RangeCopy& copy) {
  // A snapshot might be deleted before the copy is committed. EXDEV makes the kernel fall back on
  // reading and writing.
  if (IsInSnapshot(copy.source)) return ErrnoError(EXDEV);
  ASSIGN_OR_RETURN(const Inode source, edit.view().Get(copy.source));
  const uint64_t length = std::min({copy.length, SaturatingMinus(source.size, copy.source_offset),
                                    kSlicesInCopy * copy.chunk_bytes, kMaxCopyBytes});
  if (length == 0) return 0;
  ASSIGN_OR_RETURN(Inode* const target, edit.Change(copy.target));
  RETURN_IF_ERROR(CheckContent(*target, copy.offset + length));
  // EXDEV makes the kernel read and write, which stores the data in the target's pool. Even a
  // source in the same directory may have been written before the pool was bound.
  if (target->pool) return ErrnoError(EXDEV);
  // Including the source keeps its lease, so that no other mount changes it before the commit.
  RETURN_IF_ERROR(edit.Include(copy.source).status());
  pb::JournalRecord::Range range;
  range.set_length(length);
  range.set_source(Raw(copy.source));
  range.set_source_offset(copy.source_offset);
  // The estimate is kept high enough that a batch is sealed before it copies more than the server
  // allows.
  range.set_estimated_slices(
      static_cast<uint32_t>(length / std::min<uint64_t>(copy.chunk_bytes, kMaxBytesInCopiedSlice)));
  edit.Write(*target, copy.offset, range);
  return length;
}

}  // namespace evenfs::client
