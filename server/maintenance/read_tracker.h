#pragma once

#include "absl/container/flat_hash_map.h"
#include "absl/synchronization/mutex.h"
#include "absl/time/time.h"
#include "common/stripe/hot_spots.h"

namespace evenfs::server {

// How often each data shard has been read lately, by the mounts' reports. A read counts in full for
// up to a window, and for nothing after two. Thread-safe.
class Heat {
 public:
  struct Reading {
    ShardKey shard;
    double bytes = 0;
    double times = 0;  // Of the part that was read, which may be one small file.
  };

  explicit Heat(absl::Duration window) : window_(window) {}

  void Report(const google::protobuf::RepeatedPtrField<pb::ShardRead>& reads, absl::Time now);

  // The hottest first.
  std::vector<Reading> Read(absl::Time now);
  bool empty() const;

 private:
  struct Tally {
    uint64_t bytes = 0;
    uint32_t begin = UINT32_MAX;
    uint32_t end = 0;
  };
  using Tallies = absl::flat_hash_map<ShardKey, Tally>;

  void Advance(absl::Time now) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  const absl::Duration window_;
  mutable absl::Mutex mutex_;
  absl::Time window_start_ ABSL_GUARDED_BY(mutex_);
  Tallies current_ ABSL_GUARDED_BY(mutex_);
  Tallies previous_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::server
