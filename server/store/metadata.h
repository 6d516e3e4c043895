// Every change to a volume's metadata is a commit, and goes through Metadata.
//
// Commits run one at a time. The caller's `decide` function reads the latest state through a
// Transaction, and buffers its changes there. No other commit can come between those reads and the
// write, so commits are serialisable without any conflict detection. The changes then become one
// numbered record, together with the volume counters and a log entry for the metadata backup. The
// record is written atomically and synced, after the shared log has taken it if the volume has
// several servers. Readers use snapshots, which show a commit only once it is durable.
//
// Deferred changes are the one exception. A volume must stay readable while its metadata disk is
// full or failing, but even reading needs a few changes, such as opening a mount's session. If
// CommitOrDefer cannot store a change, it keeps the change in memory, in an overlay on the last
// durable state. Snapshots and later transactions see the overlay. The next commit that succeeds
// includes all the deferred changes in its record, so no durable commit can depend on a change that
// is not durable.
//
// A restart loses deferred changes, which three rules make safe:
// - A deferred change has no commit number and may not allocate an id, so neither is used twice.
// - Nothing is deleted from the nodes unless CheckDurable confirms that nothing is deferred.
// - Nothing is deferred with several servers, because the others would not see it.
//
// A store is "stale" if a node has seen commits that the store lacks, for example because the
// server's directory was restored from an old copy. A stale store refuses all commits.
#pragma once

#include <functional>
#include <memory>

#include "absl/synchronization/mutex.h"
#include "common/base/ids.h"
#include "common/version/features.h"
#include "server/store/blocks/snapshot_caches.h"
#include "server/store/leadership.h"
#include "server/store/transaction.h"

namespace evenfs::server {

// A volume's metadata, and the one path by which it changes. Thread-safe.
class Metadata {
 public:
  using Decide = std::function<absl::Status(Transaction&)>;

  // If the database has no volume and `fresh` is given, creates an empty volume whose root belongs
  // to this process's user. Fails if the volume requires a feature that this program lacks. If
  // `leadership` is given, every commit goes through it, and it must outlive the result.
  static absl::StatusOr<std::unique_ptr<Metadata>> Open(std::shared_ptr<Database> database,
                                                        const std::optional<pb::Volume>& fresh,
                                                        Leadership* leadership = nullptr);

  // The volume's immutable properties. The features are left out, because they can change.
  const pb::Volume& volume() const { return volume_; }
  // The features that the volume requires as of the last commit.
  const RequiredFeatures& features() const { return features_; }
  pb::Volume VolumeWithFeatures() const;
  const Leadership* leadership() const { return leadership_; }
  pb::VolumeCounters counters() const;
  // Returns the date from a cautious clock, which resumes after a restart from the state that the
  // last commit saved.
  DateRange now() const { return clock_->Read(); }
  // Returns a reader of the current state, which is a SnapshotView.
  std::unique_ptr<Reader> Snapshot() const;

  absl::StatusOr<uint64_t> Room() const { return database_->Room(); }
  pb::StoreStatus DescribeStore() const { return database_->Describe(); }
  // Fails, with advice for the operator, while the disk hangs. Work that has no deadline calls this
  // so that it does not block forever.
  absl::Status CheckNotHung() const;
  absl::StatusOr<std::string> Verify(const std::function<absl::Status(uint64_t)>& pause) {
    return database_->Verify(pause);
  }

  // Runs `decide`, and commits its changes atomically. They are durable on return, and stay in the
  // log until the metadata backup has them. If `decide` or the write fails, nothing is changed (but
  // see Database::PrepareToWrite for a restart that follows a failed write).
  absl::Status Commit(const Decide& decide) { return Change(decide, /*may_defer=*/false); }
  // Like Commit, but if the store takes no writes, keeps the change in memory and succeeds. Use it
  // only for changes that reading or checking the volume needs, and that may be lost in a restart.
  // `decide` may allocate no ids other than a node's, and a change that does so is never deferred.
  absl::Status CommitOrDefer(const Decide& decide) { return Change(decide, /*may_defer=*/true); }
  // Runs `work` while no commit is being decided or stored. `work` must not commit.
  absl::Status BetweenCommits(const std::function<absl::Status()>& work);
  // Fails unless snapshots show exactly what is on the disk, with no failed write and no deferred
  // change. Shards may be deleted only on the evidence of a snapshot for which this holds.
  absl::Status CheckDurable() const;

  pb::LogPosition log_position() const;
  // Marks the store as permanently stale, and fails, if `witness` has seen more of the volume's
  // history than the store had when it was opened. Such a store would use ids twice, and would
  // mistake newer shards for garbage.
  absl::Status CheckNotBehind(const pb::LogPosition& seen, std::string_view witness);
  // Fails with Aborted if the store is stale, and with Unavailable if the leadership has ended.
  // Every commit fails in the same way.
  absl::Status CheckNotStale() const;

 private:
  Metadata(std::shared_ptr<Database> database, Leadership* leadership)
      : database_(std::move(database)), leadership_(leadership) {}

  absl::Status Change(const Decide& decide, bool may_defer);
  // Returns null if no change is deferred.
  std::shared_ptr<const Changes> DeferredChanges() const;
  absl::Status Store(Transaction& transaction, const Changes& deferred);
  bool Defer(Transaction& transaction, const pb::VolumeCounters& before,
             const std::shared_ptr<const Reader>& stored, Changes deferred);

  const std::shared_ptr<Database> database_;
  Leadership* const leadership_;
  pb::Volume volume_;
  RequiredFeatures features_;
  std::unique_ptr<CautiousClock> clock_ = std::make_unique<CautiousClock>();
  const std::shared_ptr<SnapshotCaches> snapshot_caches_ = std::make_shared<SnapshotCaches>();
  const uint64_t run_ = RandomNumber();
  uint64_t commit_at_start_ = 0;
  absl::Mutex commit_mutex_ ABSL_ACQUIRED_BEFORE(counters_mutex_);
  mutable absl::Mutex counters_mutex_;
  pb::VolumeCounters counters_ ABSL_GUARDED_BY(counters_mutex_);
  std::optional<Overlay> deferred_ ABSL_GUARDED_BY(counters_mutex_);
  uint64_t last_change_ ABSL_GUARDED_BY(counters_mutex_) = 0;
  std::string stale_reason_ ABSL_GUARDED_BY(counters_mutex_);
};

// Returns the features that the volume requires after the commit, or none if the commit does not
// set them.
absl::StatusOr<Features> FeaturesSetBy(const pb::CommitRecord& record);

}  // namespace evenfs::server
