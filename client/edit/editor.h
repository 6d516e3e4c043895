#pragma once

#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/functional/function_ref.h"
#include "client/edit/edit.h"
#include "client/edit/inode_allocator.h"
#include "client/session/space_credit.h"
#include "common/base/units.h"
#include "common/io/reserve.h"

namespace evenfs::client {

// The only way in which a mount changes the tree. It runs edits one at a time, and appends them to
// the backlog. It also tracks the inodes that are open or looked up, because those outlive their
// last link. Thread-safe.
class Editor {
 public:
  // The space reserved on the journal's disk, so that deletions can be journalled when it is full.
  static constexpr uint64_t kReserveBytes = 256 * kKiB;

  using Decide = absl::FunctionRef<absl::Status(Edit&)>;

  // `reserve` is on the journal's disk, and is null if there is no journal.
  Editor(const TreeView::Sources& sources, ServerLink& server, SpaceCredit& credit, Quotas& quotas,
         Reserve* reserve)
      : sources_(sources),
        credit_(credit),
        quotas_(quotas),
        reserve_(reserve),
        server_(server),
        allocator_(server) {}

  // Calls `decide` to build an edit, and journals it atomically. `decide` may be called several
  // times. Fails with ENOSPC if the volume or the journal's disk is full, and with EDQUOT if the
  // edit would exceed a quota.
  absl::Status Run(const Deadline& caller, Decide decide);

  // `flags` are those of open(2). Each success of Open is matched by one Close.
  absl::Status Open(InodeId file, int flags, const Deadline& caller);
  absl::Status Close(InodeId file, const Deadline& caller);
  // The counts of the inodes that the kernel has been given. Lower them only through Forget, which
  // deletes a file once it has no links and is neither open nor looked up.
  LookupCounts& lookups() { return lookups_; }
  absl::Status Forget(InodeId id, uint64_t count, const Deadline& caller);
  // Deletes the files that have had no links for at least `age`, and are looked up but not open.
  absl::Status DeleteUnopenedOrphans(absl::Duration age, const Deadline& caller);
  // These consider every open of the file since its open count was last zero.
  bool HasHadReader(InodeId file) { return FindOpen(file).read; }
  bool MayBeMappedForWriting(InodeId file) { return FindOpen(file).read_and_written; }

  // Makes writes fail for those of `files` that are open, until their last close. These files have
  // lost changes, so a further write would land in content that the writer does not expect.
  void FailWrites(const std::set<InodeId>& files);
  absl::Status CheckWritable(InodeId file);
  // Blocks all edits while `work` runs.
  absl::Status Pause(const Deadline& deadline, absl::FunctionRef<absl::Status()> work);

  // Deletes the inode if its link count is 0 and it is neither open nor looked up.
  absl::Status DeleteIfOrphan(InodeId id, const Deadline& caller);
  // Closes and forgets every inode, and deletes the unlinked ones. Call it after unmounting, when
  // the kernel will send no more releases.
  absl::Status CloseAll(const Deadline& caller);

 private:
  struct OpenFile {
    size_t count = 0;
    bool orphan = false;
    bool read = false;
    bool read_and_written = false;
    // True if a link was removed, and the remaining links may all be outside the token's scope.
    bool may_have_left = false;
    bool writes_fail = false;
  };

  // The result of one attempt at an edit. Unless it is kDone, nothing was appended, and Run tries
  // again after dealing with the cause.
  struct Outcome {
    enum class Kind : uint8_t {
      kDone,
      kBacklogFull,
      kOutOfCredit,
      kOverQuota,
      kScopeUnknown,  // `file` may have left the directory that the token is confined to.
      kJournalFull,   // `error` is the answer of the journal's disk.
    };

    Kind kind = Kind::kDone;
    bool grows = false;
    uint64_t data_bytes = 0;
    InodeId file{};
    absl::Status error;
  };

  // Runs `work` with a view, excluding all edits and opens.
  absl::Status Exclusively(TreeView::Purpose purpose, const Deadline& deadline,
                           TreeView::Work work);
  absl::StatusOr<Outcome> Attempt(const TreeView& view, Decide decide);
  absl::Status Append(const pb::JournalRecord& record, std::string_view data, bool grows);
  // Refuses to rename or link a file that has lost changes, until the loss has been reported. The
  // new name would make the file look finished, and might replace the last good version. Also
  // refuses the writes that FailWrites has blocked.
  absl::Status CheckNoLostChanges(const pb::JournalRecord& record);
  // Tries to free space on the journal's disk. Returns true if it may have freed some.
  absl::StatusOr<bool> FreeJournalSpace(bool grows, const Deadline& caller);
  // These three keep a change to an open file that has left the token's scope out of the backlog.
  // The server would reject that change, which would hold up all later ones.
  void NoteUnlinks(const pb::JournalRecord& record);
  std::optional<InodeId> FindFileOfUnknownScope(const pb::JournalRecord& record);
  absl::Status CheckInScope(InodeId file, const Deadline& caller);
  void NoteOpen(InodeId file, int flags);
  bool KeepIfOpen(InodeId id);
  bool KeepIfInUse(const Inode& file);
  OpenFile FindOpen(InodeId file);

  const TreeView::Sources sources_;
  SpaceCredit& credit_;
  Quotas& quotas_;
  Reserve* const reserve_;
  ServerLink& server_;
  LookupCounts lookups_;
  InodeAllocator allocator_;  // Used only by the thread that has set `busy_`.

  absl::Mutex mutex_;
  // Serializes edits. A plain mutex will not do, because an edit may wait for the server, and the
  // operations queued behind it must remain interruptible.
  bool busy_ ABSL_GUARDED_BY(mutex_) = false;
  absl::flat_hash_map<InodeId, OpenFile> open_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::client
