#pragma once

#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/synchronization/mutex.h"
#include "common/base/ids.h"
#include "proto/mount.pb.h"

namespace evenfs {

// Identifies a shard by its stripe and its index in that stripe.
using ShardKey = std::pair<StripeId, uint32_t>;

// The maximum number of shards whose reads one renewal reports.
inline constexpr size_t kMaxReportedReads = 2048;

// The reader's side of hot replicas. Records which shards this process has read recently, and knows
// which shards have replicas. It does nothing unless the server has hot replicas enabled.
// Thread-safe.
class HotSpots {
 public:
  void NoteRead(ShardKey shard, uint32_t offset, uint32_t length);

  bool has_replicas() const;
  std::vector<NodeId> ReplicasOf(ShardKey shard) const;

  // Describe moves the recorded reads into a renewal, and Accept takes the list of replicas from
  // the response. Only the thread that renews the session may call them.
  void Describe(pb::RenewSessionRequest& request);
  void Accept(const pb::RenewSessionResponse& response);

 private:
  mutable absl::Mutex mutex_;
  uint64_t version_ ABSL_GUARDED_BY(mutex_) = 0;  // 0 while the server makes no replicas.
  absl::flat_hash_map<ShardKey, pb::ShardRead> reads_ ABSL_GUARDED_BY(mutex_);
  absl::flat_hash_map<ShardKey, std::vector<NodeId>> replicas_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs
