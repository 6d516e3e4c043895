#pragma once

#include "client/backlog/backlog.h"
#include "common/base/wakeup.h"
#include "proto/mount.pb.h"

namespace evenfs::client {

// The free space that the server has promised to this mount. A mount accepts only the changes that
// its credit covers, so that a writer gets ENOSPC from its own call, instead of the commit failing
// after the writer has exited. Thread-safe.
class SpaceCredit {
 public:
  SpaceCredit(const Backlog& backlog, Wakeup& renewal_due, const pb::VolumeOptions& options);

  // Whether the credit covers the backlog plus one more operation that makes the volume grow and
  // writes `data_bytes` of file data.
  bool Covers(uint64_t data_bytes) const;
  // Asks the server for new credit. The caller should flush the backlog first. Fails with ENOSPC if
  // the new credit does not cover `data_bytes`, but waits while the free space is unknown.
  absl::Status Replenish(uint64_t data_bytes, const Deadline& deadline);

  // Only the thread that renews the session may call these.
  void Describe(pb::RenewSessionRequest& request);
  void Accept(const pb::RenewSessionResponse& response);

 private:
  // Returns an upper bound on the space that batches of this size will need in the volume.
  pb::Room CostOf(const Backlog::Size& size) const;

  const Backlog& backlog_;
  Wakeup& renewal_due_;
  const uint64_t chunk_bytes_;  // The fewest journal bytes assumed for each chunk.

  mutable absl::Mutex mutex_;
  uint64_t asked_ ABSL_GUARDED_BY(mutex_) = 0;
  uint64_t answered_ ABSL_GUARDED_BY(mutex_) = 0;
  // The credit must cover everything that was uncommitted when it was requested, and everything
  // accepted since. These are Backlog::retired() as of the pending request and of the answered one.
  Backlog::Size retired_when_asking_ ABSL_GUARDED_BY(mutex_);
  Backlog::Size counted_from_ ABSL_GUARDED_BY(mutex_);
  pb::Room credit_ ABSL_GUARDED_BY(mutex_);
  pb::Room share_ ABSL_GUARDED_BY(mutex_);
  bool room_unknown_ ABSL_GUARDED_BY(mutex_) = false;
};

}  // namespace evenfs::client
