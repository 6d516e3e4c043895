#pragma once

#include <memory>

#include "absl/synchronization/mutex.h"
#include "common/base/clock.h"
#include "common/io/disk.h"
#include "common/version/features.h"
#include "proto/node.pb.h"

namespace evenfs::node {

// Remembers which volume a disk belongs to, and the latest log position that the node has heard of.
// The node uses the position to refuse a superseded server, and a server with older metadata learns
// from it that it is behind. Thread-safe.
class Membership {
 public:
  static absl::StatusOr<std::unique_ptr<Membership>> Open(Disk& disk, const Path& directory);
  ~Membership();

  // CheckVolume and Admit fail until this has been called.
  void SetIdentity(const pb::Identity& identity);
  pb::Identity identity() const;
  pb::LogPosition seen() const;

  // The features that the node requires of its callers. They take effect as soon as the node hears
  // of them, and NodeDisk then records them in the directory.
  RequiredFeatures& features() { return features_; }
  const RequiredFeatures& features() const { return features_; }

  absl::Status CheckVolume(const std::string& volume) const;
  // Fails if the order is for another volume, or comes from an earlier epoch or term.
  absl::Status Admit(const pb::OrderFence& fence) const;

  // Notes the server's log position. Fails with FailedPrecondition if its epoch or term is earlier
  // than the node's. A later epoch or term is durable on return, and a later commit only after
  // Save.
  absl::Status Observe(const pb::LogPosition& log_position);
  // Makes the latest log position durable.
  absl::Status Save();
  // Calls Save, unless that was tried a moment ago, and logs a failure.
  void SaveIfDue();

 private:
  Membership(Disk& disk, Path path) : disk_(disk), path_(std::move(path)) {}

  absl::Status CheckNotSuperseded(const pb::LogPosition& log_position) const;

  Disk& disk_;
  const Path path_;
  RequiredFeatures features_;
  absl::Mutex save_mutex_ ABSL_ACQUIRED_BEFORE(mutex_);
  mutable absl::Mutex mutex_;
  pb::Identity identity_ ABSL_GUARDED_BY(mutex_);
  pb::LogPosition seen_ ABSL_GUARDED_BY(mutex_);
  pb::LogPosition saved_ ABSL_GUARDED_BY(mutex_);
  absl::Time last_attempt_ ABSL_GUARDED_BY(mutex_);
  absl::Status last_failure_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::node
