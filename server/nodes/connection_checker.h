#pragma once

#include <thread>

#include "absl/synchronization/notification.h"
#include "server/nodes/registry.h"

namespace evenfs::server {

// Heartbeats go over a connection that the node made long ago, and so do not prove that anyone can
// call it. This dials each node anew every few seconds, from a thread of its own, and tells the
// registry of those that do not answer. The call does not touch the node's disk.
class ConnectionChecker {
 public:
  explicit ConnectionChecker(Registry& registry);
  ~ConnectionChecker() { stop_.Notify(); }

 private:
  struct Schedule {
    uint64_t connection = 0;
    absl::Time due;
    int failures = 0;
  };

  absl::Status CheckDueNodes();
  void Note(NodeId node, const absl::Status& outcome);

  Registry& registry_;
  absl::flat_hash_map<NodeId, Schedule> schedules_;
  absl::Notification stop_;
  std::jthread thread_;
};

}  // namespace evenfs::server
