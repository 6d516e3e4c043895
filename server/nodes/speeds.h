// From measurements, which are noisy, to the speeds that placement and reads reckon with.
#pragma once

#include <array>
#include <optional>
#include <span>

#include "proto/admin.pb.h"
#include "proto/mount.pb.h"

namespace evenfs::server {

// Sets each node's `speed`: its --bandwidth, or else what was measured, or else the others' mean.
// Measurements that are close count as equal, and so do all that are faster than a mount reads.
void SettleSpeeds(std::span<pb::NodeStatus> nodes);

// A node's measured speed. It follows two samples in three, and only if they are well off.
class SpeedEstimate {
 public:
  explicit SpeedEstimate(uint64_t speed = 0) : speed_(speed), samples_{speed, speed, speed} {}

  uint64_t speed() const { return speed_; }
  // Says whether the sample leaves a doubt, which another should settle.
  bool Add(uint64_t sample);

 private:
  uint64_t speed_;
  std::array<uint64_t, 3> samples_;
};

// What one mount's traffic proves of a node in it, if anything. A low rate may be the fault of
// the mount or its link, unless most of the other nodes were much faster at the same time.
std::optional<uint64_t> SampleOf(const pb::NodeTraffic& own, std::span<const pb::NodeTraffic> all,
                                 uint64_t believed);

}  // namespace evenfs::server
