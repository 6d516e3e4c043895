#pragma once

#include <thread>

#include "absl/synchronization/notification.h"
#include "server/nodes/dispatcher.h"
#include "server/nodes/speeds.h"

namespace evenfs::server {

// Measures each node's speed. A new node is probed at once. A node whose measurement is in doubt,
// or older than `interval`, is probed when no mount is using the nodes. Thread-safe.
class Prober {
 public:
  Prober(Metadata& metadata, const Registry& registry, absl::Duration interval);
  ~Prober() { stop_.Notify(); }

  // Probes every node that is up, and replaces the earlier measurements.
  absl::Status ProbeAll(const std::function<bool()>& cancelled, pb::ProbeNodesResponse& response);
  void NoteTraffic(std::span<const pb::NodeTraffic> traffic);

 private:
  struct Known {
    SpeedEstimate estimate;
    absl::Time due = absl::InfinitePast();
  };

  absl::Status Tick(Dispatcher& dispatcher);
  absl::Status Probe(Dispatcher& dispatcher, NodeId node, bool replace);
  absl::Status Store(const pb::NodeRecord& node);

  Metadata& metadata_;
  const Registry& registry_;
  const absl::Duration interval_;
  // Held during a probe, because concurrent probes would slow each other.
  absl::Mutex probing_ ABSL_ACQUIRED_BEFORE(mutex_);
  absl::Mutex mutex_;
  absl::flat_hash_map<NodeId, Known> known_ ABSL_GUARDED_BY(mutex_);
  absl::Notification stop_;
  std::jthread thread_;
};

}  // namespace evenfs::server
