#pragma once

#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/synchronization/mutex.h"
#include "common/base/ids.h"
#include "proto/mount.pb.h"

namespace evenfs {

// A stripe, and a position among its shards.
using ShardKey = std::pair<StripeId, uint32_t>;

// The most shards that one renewal reports.
inline constexpr size_t kMostReportedReads = 2048;

// A reader's side of hot copies: which shards it has read lately, and which have copies. It does
// nothing unless the server makes any. Thread-safe.
class HotSpots {
 public:
  void NoteRead(ShardKey shard, uint32_t offset, uint32_t length);

  bool has_copies() const;
  std::vector<NodeId> CopiesOf(ShardKey shard) const;

  // For the one thread that renews the session.
  void Describe(pb::RenewSessionRequest& request);
  void Accept(const pb::RenewSessionResponse& response);

 private:
  mutable absl::Mutex mutex_;
  uint64_t version_ ABSL_GUARDED_BY(mutex_) = 0;  // 0 while the server makes none.
  absl::flat_hash_map<ShardKey, pb::ShardRead> reads_ ABSL_GUARDED_BY(mutex_);
  absl::flat_hash_map<ShardKey, std::vector<NodeId>> copies_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs
