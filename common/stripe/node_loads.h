#pragma once

#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/synchronization/mutex.h"
#include "absl/time/time.h"
#include "common/base/ids.h"
#include "proto/mount.pb.h"

namespace evenfs {

// What this process is waiting for from each node, and how the nodes have been keeping to the
// speeds that the server gives for them. Thread-safe.
class LinkGauge {
 public:
  // A node at one moment.
  struct Reading {
    // As its speed predicts, with nothing else to send.
    absl::Duration TimeFor(uint64_t bytes) const;
    // Behind what it has been asked for already, at the pace that it has been keeping.
    absl::Duration WaitFor(uint64_t bytes) const {
      return TimeFor(awaited_bytes + bytes) * slowdown;
    }

    double speed = 0;
    uint64_t awaited_bytes = 0;
    absl::Duration silence;  // Since it last answered, if it is being waited for.
    // How many times as long as predicted its answers have been taking, and those of the others.
    double slowdown = 1;
    double usual_slowdown = 1;
  };
  using Readings = absl::flat_hash_map<NodeId, Reading>;

  // 0 if it is unknown.
  void SetSpeed(NodeId node, uint64_t bytes_per_second);
  void Begin(NodeId node, uint64_t bytes, absl::Time now);
  void End(NodeId node, uint64_t bytes, bool answered, absl::Time now);
  // For a node that has been given up on. Its pace is judged afresh.
  void NoteLate(NodeId node);

  Readings Read(absl::Time now) const;
  // What has been read since the last time, to tell the server of.
  std::vector<pb::NodeTraffic> TakeTraffic();

 private:
  struct Link {
    Reading reading;
    absl::Time heard;
    // Over its latest answers.
    absl::Duration busy;
    absl::Duration predicted;
    pb::NodeTraffic traffic;
  };

  mutable absl::Mutex mutex_;
  absl::flat_hash_map<NodeId, Link> links_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs
