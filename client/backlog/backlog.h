// The backlog is the queue of batches that a mount has accepted and the volume has not committed.
//
// Batches have consecutive numbers, and each passes through these stages:
//  - Open. Append adds records to the newest batch only.
//  - Sealed, when it is full, idle or old, or when a flush or a lease recall needs it. The batch is
//    immutable from then on, so committers read it without a lock.
//  - Taken by a committer thread. Several batches can be in progress at once.
//  - Retired, after the server has committed it. Its segment is removed.
//
// Batches commit and retire strictly in order, because a record can depend on any earlier one. The
// order also lets a flush wait for a single batch number, and means that only a failure of the
// oldest batch needs to be reported to waiters.
//
// Readers see the backlog as an Overlay on the committed state. A batch is applied to the
// CommittedTree before it is retired, so a reader that asks the backlog first and the tree second
// cannot miss a change.
#pragma once

#include <atomic>
#include <memory>

#include "absl/functional/function_ref.h"
#include "absl/synchronization/mutex.h"
#include "client/batch/batch_store.h"
#include "client/journal/replay.h"
#include "client/journal/set_aside.h"
#include "common/base/deadline.h"

namespace evenfs::client {

// Thread-safe.
//
// A wait for commits has no time limit while they make progress. It fails with the committers'
// error once the oldest batch has been failing for `timeout`. It fails without that delay if the
// volume is full, or if the token or the session is no longer valid.
class Backlog {
 public:
  // The size of some batches. `records` measures their metadata, in changed inodes and entries.
  struct Size {
    uint64_t bytes = 0;
    uint64_t records = 0;

    Size operator-(const Size& other) const {
      return {bytes - other.bytes, records - other.records};
    }
  };

  // Replays the journal, and returns a backlog of its uncommitted batches.
  static absl::StatusOr<std::unique_ptr<Backlog>> Open(Journal journal, uint64_t last_committed,
                                                       const Writer& writer,
                                                       const PathFinder& find_paths,
                                                       absl::Duration timeout,
                                                       uint32_t chunk_bytes);
  // Returns an empty backlog that keeps its batches in memory.
  static std::unique_ptr<Backlog> InMemory(uint64_t session, uint64_t last_committed,
                                           absl::Duration timeout, uint32_t chunk_bytes);

  bool has_journal() const { return journal_ != nullptr; }

  // Whether the backlog can take another change. Append does not enforce the limit, so callers must
  // check before each one. While the volume is full, changes that do not make it grow have a higher
  // limit, so that the user can delete files to free space.
  bool HasRoom(bool grows) const;
  absl::Status AwaitRoom(bool grows, const Deadline& caller);
  // Adds a change to the open batch. On success the change is visible in the overlay and, if there
  // is a journal, survives a crash of this process.
  absl::Status Append(const pb::JournalRecord& record, std::string_view data);
  // A counter that increases whenever uncommitted changes may have been dropped from the overlay.
  uint64_t epoch() const { return epoch_; }

  // Calls `query` on the overlay with the backlog locked, and returns its result.
  template <typename Query>
  auto Ask(const Query& query) const {
    const absl::MutexLock lock(&mutex_);
    return query(Overlay(batches_));
  }

  // Waits until every change appended so far, or every such change to `inode`, has been committed
  // or set aside. Callers must check set_aside() to tell which.
  absl::Status Flush(const Deadline& caller);
  absl::Status Flush(InodeId inode, const Deadline& caller);
  // Seals the open batch if it changes an inode in `unit`, which may be kWholeVolume. Does nothing
  // if an append is in progress.
  void Seal(LeaseUnit unit);
  SetAsideList& set_aside() { return set_aside_; }

  // The number of the batch that was last appended to.
  uint64_t newest() const;
  bool empty() const;
  uint64_t bytes() const;
  absl::Duration age() const;
  // Running totals since the mount started.
  Size accepted() const;
  Size retired() const;
  // Returns the error that keeps the oldest batch from being committed, or OK.
  absl::Status problem() const;
  // Fails with the reason that was given to Abandon, if it has been called.
  absl::Status CheckNotAbandoned() const;

  // The methods from here to Abandon are for the committers.
  //
  // Waits for the next sealed batch. Returns null after Stop, and between Interrupt and Rewind.
  std::shared_ptr<const Batch> Take();
  void NoteAttempt(uint64_t batch, const absl::Status& outcome);
  uint64_t last_retired() const;
  void RetireOldest();
  void Interrupt();
  // Makes Take start again from the oldest batch. No batch may be in progress.
  void Rewind();
  // Replaces all the batches with what can be salvaged from them, and returns the inodes that have
  // lost changes. No batch may be in progress.
  absl::StatusOr<std::set<InodeId>> SetAside(const Loss& loss, bool everything,
                                             const PathFinder& find_paths);
  // Discards all the batches, for a backlog that has no journal in which to set them aside. Every
  // Append, Flush and AwaitRoom then fails with `reason`, for good.
  void Abandon(absl::Status reason);
  // Records why the server has ended the mount's session, or OK if it has not.
  void NoteSessionEnd(const absl::Status& reason);
  // Permanently cancels all current and future waits.
  void Stop();

 private:
  struct FailedAttempts {
    absl::Status status;
    absl::Time since;
    absl::Time latest;
  };

  Backlog(std::unique_ptr<BatchStore> store, Journal* journal, uint64_t last_committed,
          absl::Duration timeout, uint32_t chunk_bytes);

  void Adopt(Salvaged salvaged) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  bool HasRoomLocked(bool grows) const ABSL_SHARED_LOCKS_REQUIRED(mutex_);
  absl::Status FlushThrough(uint64_t number, const Deadline& caller);
  void SealIf(absl::FunctionRef<bool()> wanted) ABSL_LOCKS_EXCLUDED(mutex_);
  void SealOpenBatch() ABSL_EXCLUSIVE_LOCKS_REQUIRED(append_mutex_, mutex_);
  absl::Time SealTime() const ABSL_SHARED_LOCKS_REQUIRED(mutex_);
  bool HasOpenBatch() const ABSL_SHARED_LOCKS_REQUIRED(mutex_);
  absl::Status AwaitCommits(absl::FunctionRef<bool()> enough, const Deadline& caller)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  const absl::Duration timeout_;
  const uint64_t batch_bytes_;
  const size_t max_batches_;

  // Held from the choice of a record's batch until the record has been added, so that the batch
  // cannot be sealed in between.
  absl::Mutex append_mutex_ ABSL_ACQUIRED_BEFORE(mutex_);
  const std::unique_ptr<BatchStore> store_;
  Journal* const journal_;  // Points to `store_` if that is a journal, and is null otherwise.
  SetAsideList set_aside_;
  std::atomic<uint64_t> epoch_ = 0;

  mutable absl::Mutex mutex_;
  absl::CondVar changed_;
  Overlay::Batches batches_ ABSL_GUARDED_BY(mutex_);
  uint64_t last_retired_ ABSL_GUARDED_BY(mutex_);
  uint64_t last_taken_ ABSL_GUARDED_BY(mutex_);
  uint64_t last_sealed_ ABSL_GUARDED_BY(mutex_);
  Size retired_ ABSL_GUARDED_BY(mutex_);
  absl::Time appended_ ABSL_GUARDED_BY(mutex_);
  absl::btree_map<uint64_t, FailedAttempts> failures_ ABSL_GUARDED_BY(mutex_);
  absl::Status session_end_ ABSL_GUARDED_BY(mutex_);
  absl::Status abandoned_ ABSL_GUARDED_BY(mutex_);
  bool interrupted_ ABSL_GUARDED_BY(mutex_) = false;
  bool stopped_ ABSL_GUARDED_BY(mutex_) = false;
};

}  // namespace evenfs::client
