#pragma once

#include <memory>

#include "absl/synchronization/mutex.h"
#include "common/base/clock.h"
#include "common/io/disk.h"
#include "proto/node.pb.h"

namespace evenfs::node {

// Which volume a disk belongs to, and the furthest that it has seen that volume's history get. A
// server with older metadata learns from this that it is behind. Thread-safe.
class Membership {
 public:
  static absl::StatusOr<std::unique_ptr<Membership>> Open(Disk& disk, const Path& directory);
  ~Membership();

  // Every call is refused until this is known.
  void SetIdentity(const pb::Identity& identity);
  pb::Identity identity() const;
  pb::Standing seen() const;

  absl::Status CheckVolume(const std::string& volume) const;
  // Checks the volume, the epoch and the term.
  absl::Status Admit(const pb::Authority& authority) const;

  // Refuses an earlier epoch or term. A later one is durable on return.
  absl::Status Hear(const pb::Standing& standing);
  // Makes what has been heard durable.
  absl::Status Save();
  // The same, unless it was tried a moment ago. It logs a failure.
  void SaveIfDue();

 private:
  Membership(Disk& disk, Path path) : disk_(disk), path_(std::move(path)) {}

  absl::Status CheckReign(const pb::Standing& standing) const;

  Disk& disk_;
  const Path path_;
  absl::Mutex save_mutex_ ABSL_ACQUIRED_BEFORE(mutex_);
  mutable absl::Mutex mutex_;
  pb::Identity identity_ ABSL_GUARDED_BY(mutex_);
  pb::Standing seen_ ABSL_GUARDED_BY(mutex_);
  pb::Standing saved_ ABSL_GUARDED_BY(mutex_);
  absl::Time last_attempt_ ABSL_GUARDED_BY(mutex_);
  absl::Status last_failure_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::node
