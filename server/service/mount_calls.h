// Code shared by the services that clients call.
#pragma once

#include <atomic>

#include "common/rpc/method.h"
#include "server/chunks/chunk_index.h"
#include "server/nodes/registry.h"

namespace evenfs::server {

// Counts the calls that mounts make, and logs those that are refused. Thread-safe.
class MountCallCounter {
 public:
  // The counter must outlive the use of the methods that this returns.
  rpc::Methods Watch(rpc::Methods methods);
  uint64_t count() const { return count_; }

 private:
  std::atomic<uint64_t> count_ = 0;
};

// Fails unless `session` is the latest of its mount, and that mount has the caller's scope.
absl::Status CheckCallerSession(const Metadata& metadata, const rpc::Call& call,
                                const pb::Session& session);
// Fills in the nodes' addresses and the volume's free space, which several responses carry.
absl::Status DescribeCluster(const Metadata& metadata, const Registry& registry,
                             pb::ClusterState& cluster);

absl::StatusOr<NodeSet> NodesUp(const Registry& registry);

}  // namespace evenfs::server
