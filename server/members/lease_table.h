#pragma once

#include <deque>
#include <functional>
#include <string>

#include "absl/container/flat_hash_map.h"
#include "absl/synchronization/mutex.h"
#include "proto/meta.pb.h"
#include "server/store/metadata.h"

namespace evenfs::server {

// The volume's lease, which lets one mount at a time answer from memory. Mounts get it in the order
// that they asked. The holder is stored, so commits are fenced by it across a restart. Thread-safe.
class LeaseTable {
 public:
  using Clock = std::function<absl::Time()>;

  explicit LeaseTable(Metadata& metadata, Clock clock = absl::Now);

  // Waits as the request asks, for two seconds at most. Leaves `cluster` out of the response.
  absl::Status Renew(const pb::RenewLeaseRequest& request, pb::RenewLeaseResponse& response);

 private:
  bool IsTurnOf(const std::string& mount) const ABSL_SHARED_LOCKS_REQUIRED(mutex_);
  void ForgetSilentMounts() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  absl::Status Acquire(const std::string& mount, absl::Duration wait)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Stores the change first. An empty `mount` frees the lease.
  absl::Status SetHolder(const std::string& mount) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  Metadata& metadata_;
  const Clock clock_;
  mutable absl::Mutex mutex_;
  std::string holder_ ABSL_GUARDED_BY(mutex_);
  absl::Time expiry_ ABSL_GUARDED_BY(mutex_);
  std::deque<std::string> waiting_ ABSL_GUARDED_BY(mutex_);
  absl::flat_hash_map<std::string, absl::Time> last_seen_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::server
