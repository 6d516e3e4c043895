#pragma once

#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/synchronization/mutex.h"
#include "absl/time/time.h"
#include "common/base/ids.h"
#include "proto/mount.pb.h"

namespace evenfs {

// Tracks how many bytes this process is waiting for from each node, and how fast each node has been
// answering compared with the speed that the server reports for it. Thread-safe.
class NodeLoads {
 public:
  // The load of one node at one moment.
  struct Reading {
    // Predicts from the node's speed how long it takes to send `bytes` when it is otherwise idle.
    absl::Duration TimeFor(uint64_t bytes) const;
    // Predicts how long `bytes` take to arrive after those already requested, at its recent pace.
    absl::Duration WaitFor(uint64_t bytes) const {
      return TimeFor(awaited_bytes + bytes) * slowdown;
    }

    double speed = 0;
    uint64_t awaited_bytes = 0;
    absl::Duration silence;  // The time for which requests have been waiting without any answer.
    // How long this process's own link may delay an answer from any node.
    absl::Duration own_delay;
    // The ratio of actual to predicted answer time, at least 1. `slowdown` is for this node, and
    // `usual_slowdown` for all the other nodes together.
    double slowdown = 1;
    double usual_slowdown = 1;
  };
  using Readings = absl::flat_hash_map<NodeId, Reading>;

  // Sets the speed that the server reports for `node`. 0 means unknown.
  void SetSpeed(NodeId node, uint64_t bytes_per_second);
  void Begin(NodeId node, uint64_t bytes, absl::Time now);
  void End(NodeId node, uint64_t bytes, bool answered, absl::Time now);
  // Records that a reader gave up waiting for `node`, and restarts the measurement of its pace.
  void NoteLate(NodeId node);

  Readings Read(absl::Time now) const;
  // Returns true if most nodes answer at about their reported speeds, which shows that this
  // process's own link is not the bottleneck.
  bool KeepsPace() const;
  // Returns and resets the read traffic by node, for reporting to the server.
  std::vector<pb::NodeTraffic> TakeTraffic();

 private:
  struct Link {
    Reading reading;
    absl::Time last_answer;
    // The actual and the predicted time of the node's recent answers.
    absl::Duration busy;
    absl::Duration predicted;
    pb::NodeTraffic traffic;
  };

  mutable absl::Mutex mutex_;
  absl::flat_hash_map<NodeId, Link> links_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs
