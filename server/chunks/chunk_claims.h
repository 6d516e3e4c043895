#pragma once

#include <array>
#include <string>

#include "absl/container/flat_hash_map.h"
#include "absl/synchronization/mutex.h"
#include "common/base/clock.h"
#include "common/base/ids.h"
#include "proto/mount.pb.h"

namespace evenfs::server {

// Tracks which mount is storing which new chunks, so that mounts that back up the same data at the
// same time do not all store it. A claim expires within seconds. Claims only save work, and
// correctness never depends on them. Thread-safe.
class ChunkClaims {
 public:
  // `unknown` holds the positions of the request's chunks that the volume does not have. Lists in
  // the response those that another mount has claimed, and claims the rest for the caller. A batch
  // therefore waits only for batches that asked earlier.
  void Claim(Scope scope, const pb::FindChunksRequest& request,
             const std::vector<uint32_t>& unknown, pb::FindChunksResponse& response);

 private:
  absl::Mutex mutex_;
  // Two generations of claims, the newer first. Each maps a hash of the scope, the pool binding and
  // the fingerprint to a hash of the mount's id.
  std::array<absl::flat_hash_map<uint64_t, uint64_t>, 2> generations_ ABSL_GUARDED_BY(mutex_);
  absl::Time generation_start_ ABSL_GUARDED_BY(mutex_) = MonotonicNow();
};

}  // namespace evenfs::server
