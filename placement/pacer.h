#pragma once

#include "placement/tally.h"

namespace evenfs::placement {

// Implements the distribute step of the adaptive policy.
//
// The step in the published algorithm (see balance.h) uses up the fast nodes' quotas first, and
// leaves the slow nodes to the last files. Here, each node is owed its share of every group. Each
// file gets a budget of read time, which is as short as it can be while the nodes that have fallen
// behind still catch up. Within that budget, the slowest nodes are given chunks first. As a result
// few files touch a slow node, and those that do use all the slow nodes in parallel.
class Pacer {
 public:
  explicit Pacer(Tally& tally);

  // Divides the group's new bytes among the nodes, so that its new and old bytes together are
  // spread in proportion to the remaining quotas.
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
  double longest_lag_ = 0;  // How far a node may fall behind, as the time to send what it is owed.
  // These are indexed by node.
  std::vector<double> parts_;  // The node's fraction of the group's new bytes.
  std::vector<double> owed_;
  std::vector<int64_t> spread_;
};

}  // namespace evenfs::placement
