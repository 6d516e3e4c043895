#pragma once

#include <thread>

#include "absl/synchronization/notification.h"
#include "server/nodes/dispatcher.h"
#include "server/nodes/speeds.h"

namespace evenfs::server {

// Keeps each node's measured speed. It probes a node that is new at once, and while no mount is
// using the nodes one whose figure is older than `interval` or in doubt. Thread-safe.
class Prober {
 public:
  Prober(Metadata& metadata, const Registry& registry, absl::Duration interval);
  ~Prober() { stop_.Notify(); }

  // What it finds replaces what was known.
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
  // Probes would slow each other.
  absl::Mutex probing_ ABSL_ACQUIRED_BEFORE(mutex_);
  absl::Mutex mutex_;
  absl::flat_hash_map<NodeId, Known> known_ ABSL_GUARDED_BY(mutex_);
  absl::Notification stop_;
  std::jthread thread_;
};

}  // namespace evenfs::server
