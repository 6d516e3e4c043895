#pragma once

#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/functional/function_ref.h"
#include "common/base/units.h"
#include "common/io/reserve.h"
#include "client/edit/edit.h"
#include "client/edit/inode_allocator.h"
#include "fuse/session/space_credit.h"

namespace evenfs::fuse {

// The one path by which a mount changes the tree: edits run one at a time, and go to the backlog.
// It also knows which files are open, for those outlive their names. Thread-safe.
class Editor {
 public:
  // Of the journal's disk, for deletions.
  static constexpr uint64_t kReserveBytes = 256 * kKiB;

  using Decide = absl::FunctionRef<absl::Status(Edit&)>;

  // `reserve` is on the journal's disk.
  Editor(const TreeView::Sources& sources, ServerLink& server, SpaceCredit& credit, Quotas& quotas,
         Reserve& reserve)
      : sources_(sources),
        credit_(credit),
        quotas_(quotas),
        reserve_(reserve),
        server_(server),
        allocator_(server) {}

  // Either all that `decide` did is journalled, or none of it. It may be run several times.
  // Refuses with ENOSPC what the volume or the journal's disk has no room for, and with EDQUOT
  // what a quota has none for.
  absl::Status Run(const Deadline& caller, Decide decide);

  // `flags` are those of open(2). Each success of Open is matched by one Close.
  absl::Status Open(InodeId file, int flags, const Deadline& caller);
  absl::Status Close(InodeId file, const Deadline& caller);
  // These go by all who have opened the file since it was last closed by all.
  bool HasHadReader(InodeId file) { return FindOpen(file).read; }
  bool MayBeMappedForWriting(InodeId file) { return FindOpen(file).read_and_written; }

  // Deletes the inode if it has no name and is not open.
  absl::Status DeleteIfOrphan(InodeId id, const Deadline& caller);
  // For when the kernel has gone without closing them.
  absl::Status CloseAll(const Deadline& caller);

 private:
  struct OpenFile {
    size_t count = 0;
    bool orphan = false;
    bool read = false;
    bool read_and_written = false;
    bool may_have_left = false;  // It has lost a name, and its others may be outside the scope.
  };

  // Why an edit was not journalled, if it may be when there is more room, or more is known.
  struct Shortage {
    std::optional<InodeId> doubtful;
    std::optional<uint64_t> credit_bytes;
    bool quota = false;
    bool journal = false;
    bool grows = false;
  };

  // Runs `work` with a view, and no other such work running.
  absl::Status Exclusively(TreeView::Purpose purpose, const Deadline& deadline,
                           TreeView::Work work);
  absl::Status Attempt(const Deadline& deadline, Decide decide, Shortage& shortage);
  // The server would refuse a change to a file that has left the scope, and so all later ones.
  void NoteLostNames(const pb::JournalRecord& record);
  std::optional<InodeId> FindDoubtful(const pb::JournalRecord& record);
  absl::Status CheckInScope(InodeId file, const Deadline& caller);
  void NoteOpen(InodeId file, int flags);
  bool KeepIfOpen(InodeId id);
  OpenFile FindOpen(InodeId file);

  const TreeView::Sources sources_;
  SpaceCredit& credit_;
  Quotas& quotas_;
  Reserve& reserve_;
  ServerLink& server_;
  InodeAllocator allocator_;  // For exclusive work alone.

  absl::Mutex mutex_;
  // Stands in for a mutex, since an edit may wait for the server, and its waiters be interrupted.
  bool busy_ ABSL_GUARDED_BY(mutex_) = false;
  absl::flat_hash_map<InodeId, OpenFile> open_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::fuse
