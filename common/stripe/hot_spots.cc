#include "common/stripe/hot_spots.h"

namespace evenfs {

void HotSpots::NoteRead(ShardKey shard, uint32_t offset, uint32_t length) {
  const absl::MutexLock lock(&mutex_);
  if (version_ == 0 || (reads_.size() == kMaxReportedReads && !reads_.contains(shard))) return;
  pb::ShardRead& read = reads_[shard];
  read.set_stripe(Raw(shard.first));
  read.set_index(shard.second);
  read.set_begin(read.bytes() == 0 ? offset : std::min(read.begin(), offset));
  read.set_end(std::max(read.end(), offset + length));
  read.set_bytes(read.bytes() + length);
}

bool HotSpots::has_replicas() const {
  const absl::MutexLock lock(&mutex_);
  return !replicas_.empty();
}

std::vector<NodeId> HotSpots::ReplicasOf(ShardKey shard) const {
  const absl::MutexLock lock(&mutex_);
  const auto found = replicas_.find(shard);
  return found == replicas_.end() ? std::vector<NodeId>() : found->second;
}

void HotSpots::Describe(pb::RenewSessionRequest& request) {
  const absl::MutexLock lock(&mutex_);
  request.set_hot_version(version_);
  for (auto& [shard, read] : std::exchange(reads_, {})) *request.add_reads() = std::move(read);
}

void HotSpots::Accept(const pb::RenewSessionResponse& response) {
  const absl::MutexLock lock(&mutex_);
  if (std::exchange(version_, response.hot().version()) == response.hot().version()) return;
  replicas_.clear();
  for (const pb::HotReplicas::Shard& shard : response.hot().shards()) {
    for (const uint32_t node : shard.nodes())
      replicas_[{StripeId{shard.stripe()}, shard.index()}].push_back(NodeId{node});
  }
}

}  // namespace evenfs
