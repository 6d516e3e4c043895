// Classifies nodes by their state, and works out how much more data a volume can take.
#pragma once

#include <span>

#include "absl/time/time.h"
#include "proto/admin.pb.h"
#include "proto/registry.pb.h"
#include "server/nodes/pools.h"

namespace evenfs::server {

inline bool IsActive(const pb::NodeStatus& node) {
  return node.record().state() == pb::NODE_STATE_ACTIVE;
}
inline bool TakesShards(const pb::NodeStatus& node) { return node.up() && IsActive(node); }
inline bool IsRemoved(const pb::NodeRecord& node) { return node.state() == pb::NODE_STATE_REMOVED; }
// Whether the node has left the volume, so that it does not matter if it is down.
inline bool IsRetired(const pb::NodeRecord& node) {
  return node.state() == pb::NODE_STATE_DRAINED || IsRemoved(node);
}

// For a volume that `evenfs up` runs: whether the node is one of that process.
inline bool IsEmbedded(const pb::NodeRecord& node) {
  return node.description().address().starts_with("unix:") ||
         !node.description().local_address().empty();
}

inline bool IsUnexpectedlyDown(const pb::NodeStatus& node) {
  return !node.up() && !IsRetired(node.record());
}
// Whether the node's process is running. A running node is up only if it also has no fault.
inline bool IsRunning(const pb::NodeStatus& node) { return node.up() || node.has_fault(); }
inline bool HasFailingDisk(const pb::NodeStatus& node) {
  return node.fault().kind() == pb::Fault::DISK_FAILS;
}
inline bool HasBeenDownFor(const pb::NodeStatus& node, absl::Duration duration) {
  return !node.up() && absl::Seconds(node.down_seconds()) >= duration;
}
// Whether the node's shards should be rebuilt elsewhere. A node that is merely down gets `delay` to
// return, but a node whose disk returns errors gets no time.
inline bool NeedsRebuild(const pb::NodeStatus& node, absl::Duration delay) {
  return IsRemoved(node.record()) || HasFailingDisk(node) || HasBeenDownFor(node, delay);
}

// Sets each node's `free_bytes`. Nodes on the same file system divide its free space, so that it is
// counted only once.
void ShareFreeSpace(std::span<pb::NodeStatus> nodes);

// The total size of all shards, including those of the metadata backup.
uint64_t RawBytes(const pb::VolumeCounters& counters);

// Whether less than a tenth of the space is free.
bool IsLow(const pb::Space& space);
// Considers only the pools that have enough nodes to be written to.
bool IsAnyPoolLow(std::span<const pb::NodeStatus> nodes);

// Returns how much room `bytes` of chunks would take in the pool, with parity. What does not fit in
// stripes of the full width goes into narrower ones.
uint64_t EstimateRawBytes(const Pool& pool, uint64_t bytes);

// Returns the used space, and the free space on the nodes that take shards. Both exclude parity.
pb::Space MeasureSpace(const Pool& pool);
pb::Space MeasureSpace(std::span<const pb::NodeStatus> nodes);

}  // namespace evenfs::server
