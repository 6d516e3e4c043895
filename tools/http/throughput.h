#pragma once

#include <deque>
#include <map>

#include "absl/synchronization/mutex.h"
#include "absl/time/time.h"
#include "proto/admin.pb.h"
#include "proto/registry.pb.h"

namespace evenfs::tools {

// The last hour's traffic between mounts and nodes, from the nodes' counters. Thread-safe.
class Throughput {
 public:
  static constexpr absl::Duration kSpan = absl::Hours(1);

  // The rates since the previous sample, in bytes a second.
  struct Sample {
    absl::Time time;
    double written = 0;
    double read = 0;
  };

  void Note(const pb::GetStatusResponse& status, absl::Time now);
  std::deque<Sample> samples() const;

 private:
  mutable absl::Mutex mutex_;
  std::map<uint32_t, pb::NodeReport> reports_ ABSL_GUARDED_BY(mutex_);
  std::deque<Sample> samples_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::tools
