#pragma once

#include <array>
#include <string>

#include "absl/container/flat_hash_map.h"
#include "absl/synchronization/mutex.h"
#include "common/base/clock.h"
#include "common/base/ids.h"
#include "proto/mount.pb.h"

namespace evenfs::server {

// Which mount is storing which new chunks, so that mounts that back up the same data at the same
// time do not all store it. A claim runs out in seconds, and only ever saves work. Thread-safe.
class ChunkClaims {
 public:
  // `unknown` are the request's chunks that the volume has never had. Lists in the response those
  // that another mount has claimed, and claims the rest. A batch thus waits only for earlier ones.
  void Claim(Scope scope, const pb::FindChunksRequest& request,
             const std::vector<uint32_t>& unknown, pb::FindChunksResponse& response);

 private:
  absl::Mutex mutex_;
  // The newer first. From a hash of the scope, the binding and the fingerprint to one of the
  // mount's id.
  std::array<absl::flat_hash_map<uint64_t, uint64_t>, 2> generations_ ABSL_GUARDED_BY(mutex_);
  absl::Time generation_start_ ABSL_GUARDED_BY(mutex_) = MonotonicNow();
};

}  // namespace evenfs::server
