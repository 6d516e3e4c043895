#pragma once

#include "absl/container/flat_hash_map.h"
#include "absl/status/statusor.h"
#include "absl/synchronization/mutex.h"
#include "common/base/lru_cache.h"
#include "placement/plan.h"
#include "proto/mount.pb.h"
#include "server/chunks/place/destinations.h"

namespace evenfs::server {

// Applies the volume's placement policy to mounts' requests. A window of a file can span several
// batches, so the placer remembers how many of its bytes each node already has. Thread-safe.
class Placer {
 public:
  explicit Placer(pb::Placement policy) : policy_(policy) {}

  // Fails with InvalidArgument if the request contradicts itself.
  absl::StatusOr<std::vector<placement::StripePlan>> Place(const pb::PlaceChunksRequest& request,
                                                           const Destinations& to, uint64_t seed);

 private:
  struct Window {
    uint64_t offset = 0;
    absl::flat_hash_map<uint32_t, uint64_t> bytes_by_node;
  };
  using Windows = std::vector<Window>;  // One for each group.

  Windows Recall(const pb::PlaceChunksRequest& request, const Destinations& to);
  void Remember(const pb::PlaceChunksRequest& request,
                const std::vector<placement::StripePlan>& plan, const Destinations& to,
                Windows windows);

  const pb::Placement policy_;
  absl::Mutex mutex_;
  LruCache<std::pair<uint64_t, uint64_t>, Window> windows_ ABSL_GUARDED_BY(mutex_){1024};
};

}  // namespace evenfs::server
