#pragma once

#include <span>

#include "absl/synchronization/mutex.h"
#include "placement/plan.h"
#include "proto/admin.pb.h"
#include "proto/mount.pb.h"
#include "server/chunks/place/placer.h"
#include "server/store/metadata.h"

namespace evenfs::server {

// Turns chunks into stripes on the nodes that can take them. Thread-safe.
class Planner {
 public:
  using StripePlan = pb::PlaceChunksResponse::StripePlan;
  using StripePlans = google::protobuf::RepeatedPtrField<StripePlan>;

  // Chunks that are stored already, as parallel lists.
  struct Leftovers {
    std::vector<uint32_t> lengths;
    std::vector<NodeId> homes;
    std::vector<uint32_t> arcs;
  };

  explicit Planner(Metadata& metadata) : metadata_(metadata) {}

  // The largest batch that Place would find room for, or nothing if too few nodes are up to tell.
  std::optional<uint64_t> Room(std::span<const pb::NodeStatus> nodes) const;
  std::optional<uint64_t> Room(const Pool& pool) const;

  // Fails unless more nodes than the code has parity shards are up, and have room. What is bound
  // to no pool goes to the one with most room.
  absl::Status Place(std::span<const pb::NodeStatus> nodes, const pb::PlaceChunksRequest& request,
                     pb::PlaceChunksResponse& response);

  absl::StatusOr<StripePlans> Repack(const Pool& pool, const Leftovers& chunks);

  // One stripe, no wider than `bytes` need, in the pool with most parity. It lists no chunks.
  absl::StatusOr<StripePlan> PlaceOne(std::span<const pb::NodeStatus> nodes, uint64_t bytes);

  // Some ids are always kept for the metadata copy, which must go on when the store takes no more
  // commits. This reserves them if no stripe has been planned yet.
  absl::Status ReserveFirstIds();

  // Every stripe that has been planned has a lower serial number.
  uint64_t NextSerial();

 private:
  absl::StatusOr<StripePlans> Name(const std::vector<placement::StripePlan>& planned,
                                   const Destinations& to, bool for_copy = false);
  // No id is given twice, even across a crash.
  absl::StatusOr<uint64_t> NextStripeId(bool for_copy);
  absl::Status ReserveIds() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  Metadata& metadata_;
  Placer placer_{metadata_.volume().options().placement()};
  absl::Mutex mutex_;
  uint64_t next_stripe_ ABSL_GUARDED_BY(mutex_) = 0;
  uint64_t reserved_end_ ABSL_GUARDED_BY(mutex_) = 0;
};

}  // namespace evenfs::server
