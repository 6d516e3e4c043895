// Turns noisy measurements into the stable speeds that placement and reads use.
#pragma once

#include <array>
#include <optional>
#include <span>

#include "proto/admin.pb.h"
#include "proto/mount.pb.h"

namespace evenfs::server {

// Sets each node's `speed` to its --bandwidth, or else its measured speed, or else the mean of the
// other nodes. Similar measurements are made equal, as are all that are faster than a mount reads.
void AssignSpeeds(std::span<pb::NodeStatus> nodes);

// A node's measured speed. It changes to the median of the last three samples, but only when that
// differs clearly from the current value.
class SpeedEstimate {
 public:
  explicit SpeedEstimate(uint64_t speed = 0) : speed_(speed), samples_{speed, speed, speed} {}

  uint64_t speed() const { return speed_; }
  // Returns true if the sample is so far from the estimate that another should be taken soon.
  bool Add(uint64_t sample);

 private:
  uint64_t speed_;
  std::array<uint64_t, 3> samples_;
};

// Returns the speed sample that one mount's traffic gives for the node in `own`, if any. A rate
// below `believed` may be the fault of the mount or its link, so it counts only if most of the
// nodes were much faster at the same time.
std::optional<uint64_t> SampleOf(const pb::NodeTraffic& own, std::span<const pb::NodeTraffic> all,
                                 uint64_t believed);

}  // namespace evenfs::server
