#pragma once

#include "server/maintenance/job.h"

namespace evenfs::server {

// Counts a shard among the job's transfers.
void AddTransfer(pb::JobProgress& progress, const NodeMap& nodes, const pb::Shard& shard,
                 NodeId to);

// One turn's worth of whole shards, which their new nodes copy or decode, all at once.
class Mover {
 public:
  Mover(Job& job, const NodeMap& nodes) : job_(job), nodes_(nodes) {}

  // `to` may be the node that has it now, if it is damaged there.
  void Add(const pb::StripeRecord& record, int index, NodeId to);
  bool IsFull() const { return full_; }

  // Returns how many were stored and committed. Adds the stripes that could not be decoded.
  absl::StatusOr<uint64_t> Run(std::vector<StripeId>& undecodable);

 private:
  using Rebuilding = Order<pb::RebuildShardsRequest, pb::RebuildShardsResponse>;
  struct Load {
    uint64_t shards = 0;
    uint64_t bytes = 0;
    size_t first_order = 0;
  };

  Job& job_;
  const NodeMap& nodes_;
  std::vector<Rebuilding> orders_;
  absl::flat_hash_map<NodeId, Load> loads_;
  bool full_ = false;
};

}  // namespace evenfs::server
