// The metadata backup keeps the server's store on the nodes, so that `evenfs recover` can rebuild
// the store after the metadata disk is lost.
//
// The backup is a chain of stripes, called parts. Every commit is also logged in the store, and
// each part holds the logged commits since the previous part. A part's shard headers carry its
// link: the id of the previous part, and the "base", which is the first part that a recovery must
// apply. So the chain can be found with no metadata at all (backup_finder.h). A part is first made
// durable on the nodes. One commit then records it, and trims the log. A crash between the two
// leaves an unrecorded part, whose commits the next part repeats.
//
// Checkpoints keep the chain short. During one, each part also carries the next slice of the
// store's keys. The slices are read at different commits, and yet they add up to one state: a slice
// is added only to a part that has every commit up to the slice's own, and commits only put and
// delete whole values. So the commits that follow a slice bring its keys up to date. The part with
// the last slice moves the base to the checkpoint's first part, and the commit that records it
// drops the older parts. Until then the old base stays valid, so an interrupted checkpoint loses
// nothing.
//
// A recovery never ends in mid-commit. A part normally holds whole commits. A commit that is too
// large is split over several parts, of which only the last has a base, and a recovery ends only at
// a part that has one.
//
// A recovery from the latest chain never refers to a deleted shard. Only the sweep deletes shards.
// When it finds that the metadata no longer refers to a shard as of some commit, it first waits in
// Await for the backup to have that commit. So while the backup cannot be written, no space is
// freed. The guarantee does not cover a forced recovery from an older chain, or a salvage.
#pragma once

#include <atomic>
#include <thread>

#include "common/base/clock.h"
#include "common/stripe/stripe_writer.h"
#include "server/chunks/dirty_stripe_groups.h"
#include "server/chunks/place/planner.h"
#include "server/nodes/dispatcher.h"
#include "server/recovery/backup_part.h"

namespace evenfs::server {

// Writes the backup from a thread of its own: within seconds of a commit, or at once if a caller is
// waiting. Thread-safe.
class MetadataBackupWriter {
 public:
  using Cancelled = std::function<bool()>;

  MetadataBackupWriter(Metadata& metadata, const Registry& registry, Planner& planner,
                       DirtyStripeGroups& dirty_groups, const std::optional<Key>& backup_key);
  ~MetadataBackupWriter() { stopping_ = true; }

  // Waits until `commit` can be recovered from the nodes. Fails with the reason if an attempt to
  // write a part fails meanwhile.
  absl::Status Await(uint64_t commit, const Cancelled& cancelled);
  absl::Status AwaitLatest(const Cancelled& cancelled) { return Await(UINT64_MAX, cancelled); }
  // Waits likewise for a new checkpoint, after which none of the parts that exist now is needed.
  absl::Status AwaitNewCheckpoint(const Cancelled& cancelled);

  // Fills in how far the backup is behind, and why.
  void Describe(pb::GetStatusResponse& status) const;

 private:
  absl::Status AwaitState(bool checkpoint, const Cancelled& cancelled,
                          const std::function<bool(const pb::BackupState&)>& reached);
  void Run();
  absl::Status WritePart(bool checkpoint_asked, absl::Status& checkpoint_problem);
  absl::StatusOr<pb::Stripe> Store(const BackupPartBuilder& builder, pb::BackupState& after);
  absl::Status Record(Transaction& transaction, const pb::Stripe& stripe, pb::BackupState after,
                      std::vector<StripeId>& retired);

  Metadata& metadata_;
  Planner& planner_;
  DirtyStripeGroups& dirty_groups_;
  const std::optional<Key> backup_key_;
  std::atomic<bool> stopping_ = false;
  Dispatcher dispatcher_;
  absl::Time checkpoints_paused_until_;  // Only the writing thread uses this.

  mutable absl::Mutex mutex_;
  bool asked_ ABSL_GUARDED_BY(mutex_) = false;
  bool checkpoint_asked_ ABSL_GUARDED_BY(mutex_) = false;
  uint64_t attempts_begun_ ABSL_GUARDED_BY(mutex_) = 0;
  uint64_t attempts_ended_ ABSL_GUARDED_BY(mutex_) = 0;
  absl::Status problem_ ABSL_GUARDED_BY(mutex_);
  // Why the last attempt could not advance a checkpoint. Commits may have been backed up anyway.
  absl::Status checkpoint_problem_ ABSL_GUARDED_BY(mutex_);
  absl::Time caught_up_ ABSL_GUARDED_BY(mutex_) = MonotonicNow();
  std::jthread thread_;
};

}  // namespace evenfs::server
