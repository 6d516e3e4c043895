#pragma once

#include "placement/tally.h"

namespace evenfs::placement {

// The distribute step of the adaptive policy.
//
// The published step uses up the fast nodes' quotas first, and leaves the slow nodes to the last
// files. Here each node is owed its part of every group. A file is given a time, which is as short
// as the nodes that are overdue allow, and within that time the slowest nodes are served first. So
// few files touch a slow node, and those use all the slow nodes at once.
class Pacer {
 public:
  explicit Pacer(Tally& tally);

  // Divides the group's new bytes so that, with its old ones, it is spread as the quotas are.
  void BeginGroup(const Group& group, uint32_t first_file);
  void Distribute(uint32_t file);

 private:
  int64_t UnplacedBytes(uint32_t file, int64_t* largest = nullptr) const;
  double Time(uint32_t node, int64_t extra_bytes) const {
    return tally_.cost(node) * static_cast<double>(spread_[node] + extra_bytes);
  }
  double AllowedTime(uint32_t file);
  uint32_t BestNode(int64_t bytes, double allowed) const;

  Tally& tally_;
  double total_speed_ = 0;
  double longest_lag_ = 0;  // As the time that a node would take to send what it is owed.
  // By node.
  std::vector<double> parts_;  // Of the group's new bytes.
  std::vector<double> owed_;
  std::vector<int64_t> spread_;
};

}  // namespace evenfs::placement
