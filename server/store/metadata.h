#pragma once

#include <functional>
#include <memory>

#include "absl/synchronization/mutex.h"
#include "common/base/ids.h"
#include "server/store/leadership.h"
#include "server/store/transaction.h"

namespace evenfs::server {

// A volume's metadata, and the one path by which it changes. Thread-safe.
class Metadata {
 public:
  using Decide = std::function<absl::Status(Transaction&)>;

  // Makes an empty volume, whose root belongs to this process's user, if the database has none.
  // With a leadership, which must outlive it, every commit goes through that.
  static absl::StatusOr<std::unique_ptr<Metadata>> Open(std::shared_ptr<Database> database,
                                                        const std::optional<pb::Volume>& fresh,
                                                        Leadership* leadership = nullptr);

  const pb::Volume& volume() const { return volume_; }
  const Leadership* leadership() const { return leadership_; }
  pb::Ledger ledger() const;
  // The date, by a clock that goes on from the last commit of the server before.
  DateRange now() const { return clock_->Read(); }
  std::unique_ptr<Reader> Snapshot() const;

  absl::StatusOr<uint64_t> Room() const { return database_->Room(); }
  pb::StoreStatus DescribeStore() const { return database_->Describe(); }
  // For work that has no time limit. It fails, with the remedy, while the disk hangs.
  absl::Status CheckNotHung() const;
  absl::StatusOr<std::string> Verify(const std::function<absl::Status(uint64_t)>& pause) {
    return database_->Verify(pause);
  }

  // Commits run one at a time. What `decide` changed is durable on return; if it fails, nothing
  // is changed. Each is also logged, until the metadata copy has it.
  absl::Status Commit(const Decide& decide) { return Change(decide, /*may_defer=*/false); }
  // For changes that may be lost in a restart, and that reading or checking the volume needs. While
  // the store takes no writes they are kept in memory, and they go with the next commit that works.
  // A change that hands out an id is never deferred, and with etcd none is.
  absl::Status CommitOrDefer(const Decide& decide) { return Change(decide, /*may_defer=*/true); }
  // Fails unless what snapshots show is exactly what is on the disk. Nothing may be deleted on the
  // word of any other.
  absl::Status CheckDurable() const;

  pb::Standing standing() const;
  // If `witness` has seen more of the volume's history than this store had when it was opened, the
  // store is stale for good: ids would be used twice, and newer shards be taken for garbage.
  absl::Status CheckNotBehind(const pb::Standing& seen, std::string_view witness);
  // Fails with Aborted, as every commit then does, if the store is stale; and with Unavailable
  // if the leadership has ended.
  absl::Status CheckNotStale() const;

 private:
  Metadata(std::shared_ptr<Database> database, Leadership* leadership)
      : database_(std::move(database)), leadership_(leadership) {}

  absl::Status Change(const Decide& decide, bool may_defer);
  // Null if none are.
  std::shared_ptr<const Changes> DeferredChanges() const;
  absl::Status Store(Transaction& transaction, const Changes& deferred);
  bool Defer(Transaction& transaction, const pb::Ledger& before,
             const std::shared_ptr<const Reader>& stored, Changes deferred);

  const std::shared_ptr<Database> database_;
  Leadership* const leadership_;
  pb::Volume volume_;
  std::unique_ptr<CautiousClock> clock_ = std::make_unique<CautiousClock>();
  const uint64_t run_ = RandomNumber();
  uint64_t commit_at_start_ = 0;
  absl::Mutex commit_mutex_ ABSL_ACQUIRED_BEFORE(ledger_mutex_);
  mutable absl::Mutex ledger_mutex_;
  pb::Ledger ledger_ ABSL_GUARDED_BY(ledger_mutex_);
  std::optional<Overlay> deferred_ ABSL_GUARDED_BY(ledger_mutex_);
  uint64_t last_change_ ABSL_GUARDED_BY(ledger_mutex_) = 0;
  std::string stale_reason_ ABSL_GUARDED_BY(ledger_mutex_);
};

}  // namespace evenfs::server
