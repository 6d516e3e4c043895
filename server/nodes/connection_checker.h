#pragma once

#include <thread>

#include "absl/synchronization/notification.h"
#include "server/nodes/registry.h"

namespace evenfs::server {

// Checks that nodes accept new connections. Heartbeats do not prove that, because they use a
// connection that the node opened long ago. A background thread dials each node every few seconds,
// and reports the outcome to the registry. The call does not touch the node's disk.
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
