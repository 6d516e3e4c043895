#pragma once

#include <span>

#include "absl/synchronization/mutex.h"
#include "proto/meta.pb.h"
#include "server/store/metadata.h"

namespace evenfs::server {

// Turns a batch's new chunks into stripes on the nodes that can take them. Thread-safe.
class Planner {
 public:
  explicit Planner(Metadata& metadata) : metadata_(metadata) {}

  // The largest batch that Place would find room for, or nothing if too few nodes are up to tell.
  std::optional<uint64_t> Room(std::span<const pb::NodeStatus> nodes) const;

  // Fails unless more nodes than the code has parity shards are up, and have room.
  absl::Status Place(std::span<const pb::NodeStatus> nodes, const pb::PlaceChunksRequest& request,
                     pb::PlaceChunksResponse& response);

 private:
  // No id is given twice, even across a crash.
  absl::StatusOr<uint64_t> NextStripeId();

  Metadata& metadata_;
  absl::Mutex mutex_;
  uint64_t next_stripe_ ABSL_GUARDED_BY(mutex_) = 0;
  uint64_t reserved_end_ ABSL_GUARDED_BY(mutex_) = 0;
};

}  // namespace evenfs::server
