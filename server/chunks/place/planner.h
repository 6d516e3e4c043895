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

  // Chunks that are already stored, as parallel lists.
  struct StoredChunks {
    std::vector<uint32_t> lengths;
    std::vector<NodeId> homes;
    std::vector<uint32_t> arcs;
  };

  explicit Planner(Metadata& metadata) : metadata_(metadata) {}

  // Returns the size of the largest batch that Place would accept, or nullopt if too few nodes are
  // up to tell.
  std::optional<uint64_t> Room(std::span<const pb::NodeStatus> nodes) const;
  std::optional<uint64_t> Room(const Pool& pool) const;

  // Plans the stripes of a batch. Fails unless the nodes that are up and have space outnumber the
  // code's parity shards. Data that is bound to no pool goes to the request's preferred pool, or
  // else to the pool with the most free space, favouring pools that can take full-width stripes.
  absl::Status Place(std::span<const pb::NodeStatus> nodes, const pb::PlaceChunksRequest& request,
                     pb::PlaceChunksResponse& response);

  absl::StatusOr<StripePlans> Repack(const Pool& pool, const StoredChunks& chunks);

  // Plans one stripe for the metadata backup, in a pool with the most parity. The stripe is no
  // wider than `bytes` requires, and lists no chunks.
  absl::StatusOr<StripePlan> PlaceBackupStripe(std::span<const pb::NodeStatus> nodes,
                                               uint64_t bytes);

  // Reserves the first range of stripe ids, unless that has been done. Some reserved ids are always
  // kept for the metadata backup, which must continue when the store takes no more commits.
  absl::Status ReserveFirstIds();

  // Returns a serial number higher than that of every stripe planned so far.
  uint64_t NextSerial();

 private:
  absl::StatusOr<StripePlans> AssignIds(const std::vector<placement::StripePlan>& planned,
                                        const Destinations& to, bool for_backup = false);
  // Ids are reserved by a commit before they are used, so none is given twice, even after a crash.
  absl::StatusOr<uint64_t> NextStripeId(bool for_backup);
  absl::Status ReserveIds() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  Metadata& metadata_;
  Placer placer_{metadata_.volume().options().placement()};
  absl::Mutex mutex_;
  uint64_t next_stripe_ ABSL_GUARDED_BY(mutex_) = 0;
  uint64_t reserved_end_ ABSL_GUARDED_BY(mutex_) = 0;
};

}  // namespace evenfs::server
