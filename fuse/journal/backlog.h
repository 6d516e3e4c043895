#pragma once

#include <memory>

#include "absl/functional/function_ref.h"
#include "absl/synchronization/mutex.h"
#include "common/base/deadline.h"
#include "fuse/journal/journal.h"
#include "fuse/journal/overlay.h"

namespace evenfs::fuse {

// The batches that a mount has accepted and the volume does not have yet. Operations go into the
// newest, until it is sealed; committers take sealed ones in order. Thread-safe.
//
// A wait for commits lasts as long as they are making progress. It fails with the committers' own
// problem once that has lasted for `patience`, or at once if the volume is full or the token void.
class Backlog {
 public:
  // A measure of batches. `names` is their metadata, counted in inodes and entries.
  struct Tally {
    uint64_t bytes = 0;
    uint64_t names = 0;

    Tally operator-(const Tally& other) const { return {bytes - other.bytes, names - other.names}; }
  };

  // Replays the journal.
  static absl::StatusOr<std::unique_ptr<Backlog>> Open(Journal journal, uint64_t last_committed,
                                                       absl::Duration patience,
                                                       uint32_t chunk_bytes);

  // The bound on the journal is kept by calling this before each Append.
  absl::Status AwaitRoom(const Deadline& caller);
  // On return the change outlives this process, and shows in the overlay.
  absl::Status Append(const pb::JournalRecord& record, std::string_view data);

  // Returns what `query` makes of the overlay.
  template <typename Query>
  auto Ask(const Query& query) const {
    const absl::MutexLock lock(&mutex_);
    return query(Overlay(batches_));
  }

  // Return once the volume has all that was appended before, or all that touches `inode`.
  absl::Status Flush(const Deadline& caller);
  absl::Status Flush(InodeId inode, const Deadline& caller);
  // Starts what Flush would wait for.
  void Seal();

  // The number of the batch that was last appended to.
  uint64_t newest() const;
  bool empty() const;
  uint64_t bytes() const;
  absl::Duration age() const;
  // Since the mount started.
  Tally accepted() const;
  Tally retired() const;
  // Why the oldest batch is not being committed, if there is a reason.
  absl::Status problem() const;

  // For committers. Take waits for the next batch, and gives null after Stop.
  std::shared_ptr<const Batch> Take();
  void NoteAttempt(const Batch& batch, const absl::Status& outcome);
  void RetireOldest();
  void Stop();

 private:
  struct Trouble {
    absl::Status status;
    absl::Time since;
    absl::Time latest;
  };

  Backlog(Journal journal, uint64_t last_committed, absl::Duration patience, uint32_t chunk_bytes);

  absl::Status FlushThrough(uint64_t number, const Deadline& caller);
  void SealIf(absl::FunctionRef<bool()> wanted) ABSL_LOCKS_EXCLUDED(mutex_);
  void SealOpenBatch() ABSL_EXCLUSIVE_LOCKS_REQUIRED(append_mutex_, mutex_);
  absl::Time SealTime() const ABSL_SHARED_LOCKS_REQUIRED(mutex_);
  bool HasOpenBatch() const ABSL_SHARED_LOCKS_REQUIRED(mutex_);
  absl::Status AwaitCommits(absl::FunctionRef<bool()> enough, const Deadline& caller)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  const absl::Duration patience_;
  const uint64_t batch_bytes_;

  // Held from choosing a record's batch until the record is in it.
  absl::Mutex append_mutex_ ABSL_ACQUIRED_BEFORE(mutex_);
  Journal journal_;

  mutable absl::Mutex mutex_;
  absl::CondVar changed_;
  Overlay::Batches batches_ ABSL_GUARDED_BY(mutex_);
  uint64_t last_retired_ ABSL_GUARDED_BY(mutex_);
  uint64_t last_taken_ ABSL_GUARDED_BY(mutex_);
  uint64_t last_sealed_ ABSL_GUARDED_BY(mutex_);
  Tally retired_ ABSL_GUARDED_BY(mutex_);
  absl::Time appended_ ABSL_GUARDED_BY(mutex_);
  absl::btree_map<uint64_t, Trouble> troubles_ ABSL_GUARDED_BY(mutex_);
  bool stopped_ ABSL_GUARDED_BY(mutex_) = false;
};

}  // namespace evenfs::fuse
