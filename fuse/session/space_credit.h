#pragma once

#include "common/base/wakeup.h"
#include "fuse/journal/backlog.h"
#include "proto/mount.pb.h"

namespace evenfs::fuse {

// The room that the server has promised this mount. A mount accepts only what that covers, so that
// a full volume is reported to the writer, and not after it has left. Thread-safe.
class SpaceCredit {
 public:
  SpaceCredit(Backlog& backlog, Wakeup& renewal_due, const pb::VolumeOptions& options);

  // Whether an operation that makes the volume grow, with so much file data, may be accepted.
  bool Covers(uint64_t data_bytes) const;
  // Commits the backlog, which mostly turns out to need less than was counted, and asks for more.
  // Refuses with ENOSPC if that does not do.
  absl::Status Replenish(uint64_t data_bytes, const Deadline& deadline);

  // For the one thread that renews the session.
  void Describe(pb::RenewSessionRequest& request);
  void Accept(const pb::RenewSessionResponse& response);

 private:
  // At most what this much journal will need.
  pb::Room CostOf(const Backlog::Tally& tally) const;

  Backlog& backlog_;
  Wakeup& renewal_due_;
  const uint64_t chunk_bytes_;  // At least this much journal goes into each chunk.

  mutable absl::Mutex mutex_;
  uint64_t asked_ ABSL_GUARDED_BY(mutex_) = 0;
  uint64_t answered_ ABSL_GUARDED_BY(mutex_) = 0;
  // The credit is for all that was not committed when it was asked for.
  Backlog::Tally retired_when_asking_ ABSL_GUARDED_BY(mutex_);
  Backlog::Tally counted_from_ ABSL_GUARDED_BY(mutex_);
  pb::Room credit_ ABSL_GUARDED_BY(mutex_);
  pb::Room share_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::fuse
