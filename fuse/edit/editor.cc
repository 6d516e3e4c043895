#include "client/edit/editor.h"

#include <fcntl.h>

namespace evenfs::fuse {

namespace {

// A committed segment's room comes back a moment after the commit.
constexpr absl::Duration kRoomDelay = absl::Milliseconds(10);
constexpr int kMostRoomDelays = 10;

}  // namespace

absl::Status Editor::Exclusively(TreeView::Purpose purpose, const Deadline& deadline,
                                 TreeView::Work work) {
  return TreeView::Run(sources_, purpose, deadline, [&](const TreeView& view) {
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
  });
}

absl::Status Editor::Attempt(const Deadline& deadline, Decide decide, Shortage& shortage) {
  return Exclusively(TreeView::Purpose::kChange, deadline, [&](const TreeView& view) {
    Edit edit(view, [&](bool directory) { return allocator_.Allocate(directory, view, deadline); });
    RETURN_IF_ERROR(decide(edit));
    if (edit.empty()) return absl::OkStatus();
    shortage.grows = edit.grows();
    if (shortage.grows && !credit_.Covers(edit.data().size())) {
      shortage.credit_bytes = edit.data().size();
      return Refusal(ENOSPC);
    }
    const Growth growth = edit.growth();
    ASSIGN_OR_RETURN(const bool allowed, quotas_.Allows(growth, view.floor(), deadline));
    shortage.quota = !allowed;
    if (shortage.quota) return Refusal(EDQUOT);
    const pb::JournalRecord record = edit.Finish([this](InodeId id) { return KeepIfOpen(id); });
    shortage.doubtful = FindDoubtful(record);
    if (shortage.doubtful) return Refusal(ESTALE);
    absl::Status status = shortage.grows && !reserve_.Hold(kReserveBytes)
                              ? absl::ResourceExhaustedError("its reserve is in use")
                              : sources_.backlog.Append(record, edit.data());
    if (status.ok()) {
      NoteLostNames(record);
      quotas_.Count(growth);
    }
    shortage.journal = absl::IsResourceExhausted(status);
    if (status.ok() && edit.opened()) NoteOpen(edit.opened()->first, edit.opened()->second);
    return Annotate(status, "the journal's disk");
  });
}

absl::Status Editor::Run(const Deadline& caller, Decide decide) {
  if (server_.read_only()) return Refusal(EROFS);
  bool recounted = false;
  for (int delays = 0;;) {
    RETURN_IF_ERROR(sources_.backlog.AwaitRoom(caller));
    Shortage shortage;
    absl::Status status = Attempt(caller.Renewed(), decide, shortage);
    if (shortage.doubtful) {
      RETURN_IF_ERROR(CheckInScope(*shortage.doubtful, caller));
      continue;
    }
    if (shortage.credit_bytes) {
      RETURN_IF_ERROR(credit_.Replenish(*shortage.credit_bytes, caller));
      continue;
    }
    // What has been deleted makes room once it is committed.
    if (shortage.quota && !std::exchange(recounted, true)) {
      RETURN_IF_ERROR(sources_.backlog.Flush(caller));
      quotas_.Expire();
      continue;
    }
    if (!shortage.journal) return status;
    if (sources_.backlog.bytes() > 0) {
      RETURN_IF_ERROR(sources_.backlog.Flush(caller));
    } else if (shortage.grows || !reserve_.Release()) {
      if (++delays > kMostRoomDelays) return status;
      RETURN_IF_ERROR(caller.Renewed().Pause(kRoomDelay));
    }
  }
}

void Editor::NoteLostNames(const pb::JournalRecord& record) {
  if (server_.scope() == Scope{}) return;
  const absl::MutexLock lock(&mutex_);
  for (const pb::EntryChange& entry : record.entries()) {
    const auto found = open_.find(InodeId{entry.old_inode()});
    const bool renamed =
        std::ranges::count(record.entries(), entry.old_inode(), &pb::EntryChange::new_inode) > 0;
    if (found != open_.end() && !renamed) found->second.may_have_left = !found->second.orphan;
  }
}

std::optional<InodeId> Editor::FindDoubtful(const pb::JournalRecord& record) {
  if (server_.scope() == Scope{}) return std::nullopt;
  for (const pb::InodeChange& change : record.inodes()) {
    const InodeId id{change.attributes().inode()};
    if (FindOpen(id).may_have_left) return id;
  }
  return std::nullopt;
}

absl::Status Editor::CheckInScope(InodeId file, const Deadline& caller) {
  RETURN_IF_ERROR(sources_.backlog.Flush(caller));
  pb::GetAttributesRequest request;
  request.set_inode(Raw(file));
  const absl::Status status =
      server_.CallPatiently<pb::GetAttributesResponse>(request, caller.Renewed()).status();
  RETURN_IF_ERROR(absl::IsPermissionDenied(status) ? Refusal(ESTALE) : status);
  const absl::MutexLock lock(&mutex_);
  if (open_.contains(file)) open_.at(file).may_have_left = false;
  return absl::OkStatus();
}

bool Editor::KeepIfOpen(InodeId id) {
  const absl::MutexLock lock(&mutex_);
  const auto found = open_.find(id);
  if (found == open_.end()) return false;
  found->second.orphan = true;
  return true;
}

absl::Status Editor::Open(InodeId file, int flags, const Deadline& caller) {
  if (IsFrozen(file) && (flags & O_ACCMODE) != O_RDONLY) return Refusal(EROFS);
  return Exclusively(TreeView::Purpose::kRead, caller, [&](const TreeView& view) {
    ASSIGN_OR_RETURN(const Inode inode, view.Get(file));
    NoteOpen(file, flags);
    if (inode.names == 0) KeepIfOpen(file);
    return absl::OkStatus();
  });
}

void Editor::NoteOpen(InodeId file, int flags) {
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
