#pragma once

#include "absl/container/flat_hash_map.h"
#include "absl/synchronization/mutex.h"
#include "absl/time/time.h"
#include "common/stripe/hot_spots.h"

namespace evenfs::server {

// Tracks how often each data shard has been read lately, from the mounts' reports. A read counts in
// full until the current window ends, and fades to nothing during the next. Thread-safe.
class ReadTracker {
 public:
  struct Reading {
    ShardKey shard;
    double bytes = 0;
    // `bytes` divided by the length of the range that was read, which may be one small file.
    double times = 0;
  };

  explicit ReadTracker(absl::Duration window) : window_(window) {}

  void Report(const google::protobuf::RepeatedPtrField<pb::ShardRead>& reads, absl::Time now);

  // Returns the readings, with the hottest shard first.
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
