#pragma once

#include "server/core.h"

namespace evenfs::server {

// Tells how the volume is. Thread-safe.
class Monitor {
 public:
  explicit Monitor(Core& core) : core_(core) {}

  // Fills in all but the jobs and the count of calls.
  absl::Status Describe(const pb::GetStatusRequest& request, const std::function<bool()>& cancelled,
                        pb::GetStatusResponse& status);

  // Describe does not read the store while this holds, but a call that began earlier may still
  // wait.
  bool IsStoreHung() const;

 private:
  // What takes reading the metadata.
  absl::Status Survey(const pb::GetStatusRequest& request, const std::function<bool()>& cancelled,
                      pb::GetStatusResponse& status);
  absl::StatusOr<pb::Redundancy> Redundancy(const NodeMap& nodes, bool fresh);

  Core& core_;
  // The last survey of all the stripes, and what it went by.
  absl::Mutex mutex_;
  pb::Redundancy redundancy_ ABSL_GUARDED_BY(mutex_);
  uint64_t circumstances_ ABSL_GUARDED_BY(mutex_) = 0;
  uint64_t commit_ ABSL_GUARDED_BY(mutex_) = 0;
  absl::Time good_until_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::server
