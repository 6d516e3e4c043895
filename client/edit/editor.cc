#include "client/edit/editor.h"

#include <fcntl.h>

namespace evenfs::client {

namespace {

// The space of a committed segment is freed shortly after the commit, so a full journal disk is
// retried a few times.
constexpr absl::Duration kFreeSpaceDelay = absl::Milliseconds(10);
constexpr int kMaxFreeSpaceDelays = 10;

}  // namespace

absl::Status Editor::Pause(const Deadline& deadline, absl::FunctionRef<absl::Status()> work) {
  {
    const absl::MutexLock lock(&mutex_);
    RETURN_IF_ERROR(
        deadline.Await(mutex_, [&]() ABSL_SHARED_LOCKS_REQUIRED(mutex_) { return !busy_; }));
    busy_ = true;
  }
  absl::Status status = work();
  const absl::MutexLock lock(&mutex_);
  busy_ = false;
  return status;
}

absl::Status Editor::Exclusively(TreeView::Purpose purpose, const Deadline& deadline,
                                 TreeView::Work work) {
  return TreeView::Run(sources_, purpose, deadline, [&](const TreeView& view) {
    return Pause(view.deadline(), [&] { return work(view); });
  });
}

absl::StatusOr<Editor::Outcome> Editor::Attempt(const TreeView& view, Decide decide) {
  using enum Outcome::Kind;
  const Deadline& deadline = view.deadline();
  Edit edit(view, lookups_,
            [&](bool directory) { return allocator_.Allocate(directory, view, deadline); });
  RETURN_IF_ERROR(decide(edit));
  if (edit.empty()) return Outcome{kDone};
  if (const Inode* removed = edit.removed_directory()) {
    lookups_.NoteRemovedDirectory(*removed);
    return Outcome{kDone};
  }
  const bool grows = edit.grows();
  if (!sources_.backlog.HasRoom(grows)) return Outcome{.kind = kBacklogFull, .grows = grows};
  if (grows && !credit_.Covers(edit.data().size()))
    return Outcome{.kind = kOutOfCredit, .data_bytes = edit.data().size()};
  const Growth growth = edit.growth();
  ASSIGN_OR_RETURN(const bool allowed, quotas_.Allows(growth, view.floor(), deadline));
  if (!allowed) return Outcome{kOverQuota};
  const pb::JournalRecord record =
      edit.Finish([this](const Inode& file) { return KeepIfInUse(file); });
  RETURN_IF_ERROR(CheckNoLostChanges(record));
  if (const std::optional<InodeId> file = FindFileOfUnknownScope(record))
    return Outcome{.kind = kScopeUnknown, .file = *file};
  const absl::Status appended = Append(record, edit.data(), grows);
  if (absl::IsResourceExhausted(appended))
    return Outcome{.kind = kJournalFull, .grows = grows, .error = appended};
  RETURN_IF_ERROR(appended);
  NoteUnlinks(record);
  for (const pb::InodeChange& change : record.inodes()) {
    if (change.deleted() && S_ISDIR(change.attributes().mode()))
      lookups_.NoteRemovedDirectory(Inode::From(change.attributes()));
  }
  if (growth.quota_root != kNoInode) quotas_.Count(growth, sources_.backlog.newest());
  if (edit.opened()) NoteOpen(edit.opened()->first, edit.opened()->second);
  return Outcome{kDone};
}

absl::Status Editor::Append(const pb::JournalRecord& record, std::string_view data, bool grows) {
  if (reserve_ == nullptr) return sources_.backlog.Append(record, data);
  const absl::Status status = grows && !reserve_->Hold(kReserveBytes)
                                  ? absl::ResourceExhaustedError("its reserve is in use")
                                  : sources_.backlog.Append(record, data);
  return Annotate(status, "the journal's disk");
}

// Committing the backlog frees the journal's space. If the volume is full too, only a deletion can
// get the backlog committed, so an edit that does not grow the volume may use the reserve.
absl::StatusOr<bool> Editor::FreeJournalSpace(bool grows, const Deadline& caller) {
  const bool has_backlog = !sources_.backlog.empty();
  const absl::Status flushed = sources_.backlog.Flush(caller);
  if (has_backlog && flushed.ok()) return true;
  if (!grows && !absl::IsCancelled(flushed) && reserve_ != nullptr && reserve_->Release())
    return true;
  RETURN_IF_ERROR(flushed);
  return false;
}

absl::Status Editor::Run(const Deadline& caller, Decide decide) {
  using enum Outcome::Kind;
  if (server_.read_only()) return ErrnoError(EROFS);
  bool recounted = false;
  for (int delays = 0;;) {
    Outcome outcome;
    const absl::Status status =
        Exclusively(TreeView::Purpose::kChange, caller.Renewed(), [&](const TreeView& view) {
          ASSIGN_OR_RETURN(outcome, Attempt(view, decide));
          return absl::OkStatus();
        });
    // The edit may have failed only because the changes before it are gone, so give the cause.
    RETURN_IF_ERROR(sources_.backlog.CheckNotAbandoned());
    RETURN_IF_ERROR(status);
    // The kernel may not have forgotten the files that were deleted to make space for this edit.
    if (outcome.kind == kOutOfCredit || outcome.kind == kOverQuota)
      RETURN_IF_ERROR(DeleteUnopenedOrphans(absl::ZeroDuration(), caller));
    switch (outcome.kind) {
      case kDone:
        return absl::OkStatus();
      case kBacklogFull:
        RETURN_IF_ERROR(sources_.backlog.AwaitRoom(outcome.grows, caller));
        break;
      case kScopeUnknown:
        RETURN_IF_ERROR(CheckInScope(outcome.file, caller));
        break;
      case kOutOfCredit:
        // A batch usually turns out to need less space than was counted for it.
        RETURN_IF_ERROR(sources_.backlog.Flush(caller));
        RETURN_IF_ERROR(credit_.Replenish(outcome.data_bytes, caller));
        break;
      case kOverQuota:
        // Deletions count in favour of a quota only once they are committed.
        if (std::exchange(recounted, true)) return ErrnoError(EDQUOT);
        RETURN_IF_ERROR(sources_.backlog.Flush(caller));
        quotas_.Expire();
        break;
      case kJournalFull: {
        ASSIGN_OR_RETURN(const bool freed, FreeJournalSpace(outcome.grows, caller));
        if (freed) break;
        if (++delays > kMaxFreeSpaceDelays) return outcome.error;
        RETURN_IF_ERROR(caller.Renewed().Pause(kFreeSpaceDelay));
      }
    }
  }
}

void Editor::FailWrites(const std::set<InodeId>& files) {
  const absl::MutexLock lock(&mutex_);
  for (auto& [id, file] : open_) file.writes_fail = file.writes_fail || files.contains(id);
}

absl::Status Editor::CheckNoLostChanges(const pb::JournalRecord& record) {
  SetAsideList& set_aside = sources_.backlog.set_aside();
  for (const pb::EntryChange& entry : record.entries())
    RETURN_IF_ERROR(set_aside.CheckFile(InodeId{entry.new_inode()}));
  const pb::InodeChange& first = record.inodes(0);
  if (!first.has_content()) return absl::OkStatus();
  const InodeId file{first.attributes().inode()};
  RETURN_IF_ERROR(CheckWritable(file));
  if (first.attributes().size() == 0) set_aside.ForgetFile(file);
  return absl::OkStatus();
}

absl::Status Editor::CheckWritable(InodeId file) {
  if (!FindOpen(file).writes_fail) return absl::OkStatus();
  return absl::DataLossError("changes to it were set aside while it was open");
}

void Editor::NoteUnlinks(const pb::JournalRecord& record) {
  if (server_.scope() == Scope{}) return;
  const absl::MutexLock lock(&mutex_);
  for (const pb::EntryChange& entry : record.entries()) {
    const auto found = open_.find(InodeId{entry.old_inode()});
    const bool renamed =
        std::ranges::count(record.entries(), entry.old_inode(), &pb::EntryChange::new_inode) > 0;
    if (found != open_.end() && !renamed) found->second.may_have_left = !found->second.orphan;
  }
}

std::optional<InodeId> Editor::FindFileOfUnknownScope(const pb::JournalRecord& record) {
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
  const absl::Status status = server_.CallWithRetry(request, caller.Renewed()).status();
  RETURN_IF_ERROR(absl::IsPermissionDenied(status) ? ErrnoError(ESTALE) : status);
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

bool Editor::KeepIfInUse(const Inode& file) {
  // Both must note the orphan, because either the close or the forget may come last.
  const bool open = KeepIfOpen(file.id);
  return lookups_.KeepIfLookedUp(file) || open;
}

absl::Status Editor::Forget(InodeId id, uint64_t count, const Deadline& caller) {
  return lookups_.Forget(id, count) ? DeleteIfOrphan(id, caller) : absl::OkStatus();
}

absl::Status Editor::Open(InodeId file, int flags, const Deadline& caller) {
  if (IsInSnapshot(file) && (flags & O_ACCMODE) != O_RDONLY) return ErrnoError(EROFS);
  return Exclusively(TreeView::Purpose::kRead, caller, [&](const TreeView& view) {
    ASSIGN_OR_RETURN(const Inode inode, view.Get(file));
    NoteOpen(file, flags);
    if (inode.link_count == 0) KeepIfOpen(file);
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
  bool kept = false;
  RETURN_IF_ERROR(Run(caller, [&](Edit& edit) {
    ASSIGN_OR_RETURN(const std::optional<Inode> inode, edit.view().Find(id));
    if (!inode || inode->link_count > 0) return absl::OkStatus();
    kept = KeepIfInUse(*inode);
    return kept ? absl::OkStatus() : edit.Change(id).status();
  }));
  if (!kept) lookups_.NoteDeleted(id);
  return absl::OkStatus();
}

absl::Status Editor::DeleteUnopenedOrphans(absl::Duration age, const Deadline& caller) {
  for (const InodeId id : lookups_.GiveUpOrphans(MonotonicNow() - age))
    RETURN_IF_ERROR(DeleteIfOrphan(id, caller));
  return absl::OkStatus();
}

absl::Status Editor::CloseAll(const Deadline& caller) {
  absl::ReleasableMutexLock lock(&mutex_);
  const auto open = std::exchange(open_, {});
  lock.Release();
  std::vector<InodeId> orphans = lookups_.ForgetAll();
  for (const auto& [id, file] : open) {
    if (file.orphan) orphans.push_back(id);
  }
  for (const InodeId id : orphans) RETURN_IF_ERROR(DeleteIfOrphan(id, caller));
  return absl::OkStatus();
}

}  // namespace evenfs::client
