// The callbacks for fallocate, lseek and copy_file_range.
#include <fcntl.h>

#include "fuse/operations.h"
#include "fuse/request.h"

namespace evenfs::fuse {
namespace {

absl::Status OnAllocate(const Request& request, InodeId id, int mode, off_t offset, off_t length,
                        fuse_file_info* /*info*/) {
  constexpr int kZeroing = FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE;
  if ((mode & ~(kZeroing | FALLOC_FL_KEEP_SIZE)) != 0) return ErrnoError(EOPNOTSUPP);
  const client::Allocation allocation{
      .range = {static_cast<uint64_t>(offset), static_cast<uint64_t>(offset) + length},
      .zero = (mode & kZeroing) != 0,
      .keep_size = (mode & FALLOC_FL_KEEP_SIZE) != 0};
  bool drops_setgid = false;
  RETURN_IF_ERROR(request.Edit([&](Edit& edit) {
    RETURN_IF_ERROR(Allocate(edit, id, allocation));
    // For FUSE, the kernel clears this bit only if the group may run the file.
    ASSIGN_OR_RETURN(Inode* const file, edit.Change(id));
    drops_setgid = (file->mode & S_ISGID) != 0 && !request.MayKeepSetgid(file->gid);
    if (drops_setgid) file->mode &= ~S_ISGID;
    return absl::OkStatus();
  }));
  if (drops_setgid) RETURN_IF_ERROR(request.DropPages(id, /*offset=*/-1, 0));
  return request.ReplyDone();
}

absl::Status OnSeek(const Request& request, InodeId id, off_t offset, int whence,
                    fuse_file_info* /*info*/) {
  if (offset < 0) return ErrnoError(ENXIO);
  // An apparent hole may be a dirty mapped page. Dropping the pages makes the kernel write them
  // first.
  if (request.client().editor().MayBeMappedForWriting(id)) {
    RETURN_IF_ERROR(request.DropPages(id, 0, 0));
  }
  ASSIGN_OR_RETURN(const uint64_t found,
                   request.client().Seek(id, offset, whence == SEEK_HOLE, request.deadline()));
  fuse_reply_lseek(request.get(), static_cast<off_t>(found));
  return absl::OkStatus();
}

absl::Status OnCopyRange(const Request& request, InodeId source, off_t source_offset,
                         fuse_file_info* /*source_info*/, fuse_ino_t target, off_t offset,
                         fuse_file_info* /*info*/, size_t length, int /*flags*/) {
  const client::RangeCopy copy{.source = source,
                               .source_offset = static_cast<uint64_t>(source_offset),
                               .target = InodeId{target},
                               .offset = static_cast<uint64_t>(offset),
                               .length = length,
                               .chunk_bytes = request.client().volume().options().chunk_bytes()};
  uint64_t copied = 0;
  RETURN_IF_ERROR(request.Edit([&](Edit& edit) {
    ASSIGN_OR_RETURN(copied, CopyRange(edit, copy));
    return absl::OkStatus();
  }));
  // The copy is committed before the reply. The journal holds only a reference to the source, and
  // after a crash another mount might change that file.
  RETURN_IF_ERROR(request.client().Sync(copy.target, request.deadline()));
  fuse_reply_write(request.get(), copied);
  return absl::OkStatus();
}

}  // namespace

void AddRangeOperations(fuse_lowlevel_ops& operations) {
  operations.fallocate = Serve<OnAllocate>;
  operations.lseek = Serve<OnSeek>;
  operations.copy_file_range = Serve<OnCopyRange>;
}

}  // namespace evenfs::fuse
