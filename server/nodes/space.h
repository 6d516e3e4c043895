// How much more a volume can take.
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
// Whether it has left the volume, and is not missed when it is down.
inline bool IsRetired(const pb::NodeRecord& node) {
  return node.state() == pb::NODE_STATE_DRAINED || node.state() == pb::NODE_STATE_REMOVED;
}

inline bool IsMissed(const pb::NodeStatus& node) { return !node.up() && !IsRetired(node.record()); }
// Whether its process runs. It is up only if it has no fault either.
inline bool IsRunning(const pb::NodeStatus& node) { return node.up() || node.has_fault(); }
inline bool HasFailingDisk(const pb::NodeStatus& node) {
  return node.fault().kind() == pb::Fault::DISK_FAILS;
}
inline bool HasBeenDownFor(const pb::NodeStatus& node, absl::Duration duration) {
  return !node.up() && absl::Seconds(node.down_seconds()) >= duration;
}
// Whether its shards are to be rebuilt elsewhere. A node that is only away gets `delay` to return,
// but a disk that returns errors is not waited for.
inline bool IsGivenUp(const pb::NodeStatus& node, absl::Duration delay) {
  return node.record().state() == pb::NODE_STATE_REMOVED || HasFailingDisk(node) ||
         HasBeenDownFor(node, delay);
}

// Sets each node's `free_bytes`. Nodes on one file system split its room, so that it counts once.
void ShareFreeSpace(std::span<pb::NodeStatus> nodes);

// All the shards, the metadata copy's too.
uint64_t RawBytes(const pb::Ledger& ledger);

// Whether under a tenth is left.
bool IsLow(const pb::Space& space);
// Of those that have the nodes to be written to.
bool IsAnyPoolLow(std::span<const pb::NodeStatus> nodes);

// What is used, and what the nodes that take shards have room for, both net of parity.
pb::Space MeasureSpace(const Pool& pool);
pb::Space MeasureSpace(std::span<const pb::NodeStatus> nodes);

}  // namespace evenfs::server
