#include "fuse/edit/editor.h"

#include <fcntl.h>

namespace evenfs::fuse {

absl::Status Editor::Exclusively(const Deadline& deadline,
                                 absl::FunctionRef<absl::Status(const TreeView&)> work) {
  ASSIGN_OR_RETURN(const TreeView view, TreeView::Open(sources_, deadline));
  {
    const absl::MutexLock lock(&mutex_);
    RETURN_IF_ERROR(
        deadline.Await(mutex_, [&]() ABSL_SHARED_LOCKS_REQUIRED(mutex_) { return !busy_; }));
    busy_ = true;
  }
  absl::Status status = work(view);
  const absl::MutexLock lock(&mutex_);
  busy_ = false;
  return status;
}

absl::Status Editor::Run(const Deadline& caller, Decide decide) {
  RETURN_IF_ERROR(sources_.backlog.AwaitRoom(caller));
  const Deadline deadline = caller.Renewed();
  return Exclusively(deadline, [&](const TreeView& view) {
    Edit edit(view, [&] { return AllocateInode(deadline); });
    RETURN_IF_ERROR(decide(edit));
    if (edit.empty()) return absl::OkStatus();
    return sources_.backlog.Append(edit.Finish([this](InodeId id) { return KeepIfOpen(id); }),
                                   edit.data());
  });
}

absl::StatusOr<InodeId> Editor::AllocateInode(const Deadline& deadline) {
  if (next_inode_ == reserved_end_) {
    ASSIGN_OR_RETURN(const auto range, server_.CallPatiently<pb::ReserveInodesResponse>(
                                           pb::ReserveInodesRequest(), deadline));
    next_inode_ = range.first();
    reserved_end_ = range.first() + range.count();
  }
  return InodeId{next_inode_++};
}

bool Editor::KeepIfOpen(InodeId id) {
  const absl::MutexLock lock(&mutex_);
  const auto found = open_.find(id);
  if (found == open_.end()) return false;
  found->second.orphan = true;
  return true;
}

absl::Status Editor::Open(InodeId file, int flags, const Deadline& caller) {
  return Exclusively(caller, [&](const TreeView& view) {
    ASSIGN_OR_RETURN(const Inode inode, view.Get(file));
    OpenNew(file, flags);
    if (inode.names == 0) KeepIfOpen(file);
    return absl::OkStatus();
  });
}

void Editor::OpenNew(InodeId file, int flags) {
  const absl::MutexLock lock(&mutex_);
  OpenFile& open = open_[file];
  ++open.count;
  open.read = open.read || (flags & O_ACCMODE) != O_WRONLY;
  open.read_and_written = open.read_and_written || (flags & O_ACCMODE) == O_RDWR;
}

Editor::OpenFile Editor::FindOpen(InodeId file) {
  const absl::MutexLock lock(&mutex_);
  const auto found = open_.find(file);
  return found == open_.end() ? OpenFile() : found->second;
}

absl::Status Editor::Close(InodeId file, const Deadline& caller) {
  {
    const absl::MutexLock lock(&mutex_);
    const auto found = open_.find(file);
    CHECK(found != open_.end());
    if (--found->second.count > 0) return absl::OkStatus();
    if (!open_.extract(found).mapped().orphan) return absl::OkStatus();
  }
  return DeleteIfOrphan(file, caller);
}

absl::Status Editor::DeleteIfOrphan(InodeId id, const Deadline& caller) {
  return Run(caller, [&](Edit& edit) {
    ASSIGN_OR_RETURN(const std::optional<Inode> inode, edit.view().Find(id));
    return inode && inode->names == 0 ? edit.Change(id).status() : absl::OkStatus();
  });
}

absl::Status Editor::CloseAll(const Deadline& caller) {
  absl::ReleasableMutexLock lock(&mutex_);
  const auto open = std::exchange(open_, {});
  lock.Release();
  for (const auto& [id, file] : open) {
    if (file.orphan) RETURN_IF_ERROR(DeleteIfOrphan(id, caller));
  }
  return absl::OkStatus();
}

}  // namespace evenfs::fuse
